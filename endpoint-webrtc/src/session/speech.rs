//! Tells speech from silence by the level that senders put on each audio packet.

use std::time::{Duration, Instant};

/// Decibels below full scale. A quiet room, after a browser's noise suppression, is below this.
const LOUD_ENOUGH: u8 = 45;
/// Longer than a click or a knock.
const ONSET: Duration = Duration::from_millis(100);
/// Longer than the gaps between words.
const HANGOVER: Duration = Duration::from_millis(700);
/// A sound that breaks off for longer than this before it counts as speech is forgotten.
const ONSET_GAP: Duration = Duration::from_millis(80);

#[derive(Default)]
pub(super) struct SpeechDetector {
    /// When the present audio began, and when it was last heard.
    audio: Option<(Instant, Instant)>,
}

impl SpeechDetector {
    pub(super) fn hear(&mut self, level: u8, now: Instant) {
        if level <= LOUD_ENOUGH {
            let began = self.ongoing(now).map_or(now, |(began, _)| began);
            self.audio = Some((began, now));
        }
    }

    pub(super) fn is_speaking(&self, now: Instant) -> bool {
        self.ongoing(now).is_some_and(|(began, last)| last - began >= ONSET)
    }

    fn ongoing(&self, now: Instant) -> Option<(Instant, Instant)> {
        self.audio.filter(|(began, last)| {
            now <= *last + if *last - *began >= ONSET { HANGOVER } else { ONSET_GAP }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether speech is found after each of `levels`, 20 ms apart.
    fn verdicts(levels: impl IntoIterator<Item = u8>) -> Vec<bool> {
        let (mut detector, mut now) = (SpeechDetector::default(), Instant::now());
        let verdicts = levels.into_iter().map(|level| {
            now += Duration::from_millis(20);
            detector.hear(level, now);
            detector.is_speaking(now)
        });
        verdicts.collect()
    }

    #[test]
    fn knocks_are_not_speech() {
        let knocks = (0..100).map(|packet| if packet % 10 < 2 { 10 } else { 90 });
        assert!(!verdicts(knocks).contains(&true));
    }

    #[test]
    fn speech_lasts_through_a_gap_between_words_and_then_ends() {
        let verdicts = verdicts([[30; 20], [90; 20], [30; 20], [90; 20], [90; 20]].concat());
        assert_eq!(verdicts.iter().position(|speaking| *speaking), Some(5));
        assert!(verdicts[5..95].iter().all(|speaking| *speaking));
        assert!(!verdicts[95..].contains(&true));
    }
}
