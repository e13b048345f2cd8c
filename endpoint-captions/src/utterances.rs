//! Cutting one speaker's audio into utterances. It reads no clock and does no I/O.

use std::collections::VecDeque;
use std::time::Duration;

use earshot::Detector;
use tympan_engine::RoomTime;
use tympan_media::AudioFrame;

use crate::RATE;

/// What the voice detector takes at a time: 16 ms. The lengths below count these.
const STEP: usize = 256;
/// Audio before the first speech and after the last, without which a model loses soft consonants.
const MARGIN: usize = 12;
/// Half a second without speech ends an utterance.
const PAUSE: usize = 30;
/// Less is a click or a cough.
const LEAST_SPEECH: usize = 8;
/// Six seconds fill two lines. A longer one is cut where its last third is quietest.
const LONGEST: usize = 375;
const SPEECH_SCORE: f32 = 0.5;
/// Audio with no higher peak is not worth asking the detector about.
const SILENCE: f32 = 0.002;
/// A longer hole in the track ends an utterance.
const LONGEST_HOLE: Duration = Duration::from_millis(100);

pub(crate) struct Utterance {
    pub(crate) samples: Vec<f32>,
    /// From the first speech to the last.
    pub(crate) start: RoomTime,
    pub(crate) duration: Duration,
}

struct Step {
    samples: Vec<f32>,
    time: RoomTime,
    power: f32,
    is_speech: bool,
}

pub(crate) struct Utterances {
    detector: Box<Detector>,
    /// What does not fill a step yet, and where it ends.
    rest: Vec<f32>,
    end: RoomTime,
    /// The utterance under way, or else the margin for the next.
    steps: Vec<Step>,
    pub(crate) finished: VecDeque<Utterance>,
}

impl Utterances {
    pub(crate) fn new() -> Self {
        let (rest, end, steps, finished) = Default::default();
        Self { detector: Detector::default_boxed(), rest, end, steps, finished }
    }

    pub(crate) fn push(&mut self, frame: &AudioFrame) {
        if frame.time().since(self.end) > LONGEST_HOLE {
            self.finish();
        }
        self.rest.extend(frame.samples().iter().map(|sample| sample.clamp(-1.0, 1.0)));
        self.end = frame.end();
        while self.rest.len() >= STEP {
            let time = self.end.add_ticks(-(self.rest.len() as i64), RATE);
            let samples = Vec::from_iter(self.rest.drain(..STEP));
            let is_speech = samples.iter().any(|sample| sample.abs() > SILENCE)
                && self.detector.predict_f32(&samples) > SPEECH_SCORE;
            let power = samples.iter().map(|sample| sample * sample).sum();
            self.steps.push(Step { samples, time, power, is_speech });
            self.cut();
        }
    }

    /// Ends the utterance under way, as when the track has gone quiet.
    pub(crate) fn finish(&mut self) {
        self.finish_at(self.steps.len());
        self.rest.clear();
    }

    pub(crate) fn is_under_way(&self) -> bool {
        self.steps.iter().any(|step| step.is_speech)
    }

    /// The utterance under way, unless it may be about to end.
    pub(crate) fn so_far(&self) -> Option<Utterance> {
        self.steps.last().filter(|step| step.is_speech).and_then(|_| utterance(&self.steps))
    }

    fn cut(&mut self) {
        let count = self.steps.len();
        match self.steps.iter().rev().position(|step| step.is_speech) {
            None => drop(self.steps.drain(..count.saturating_sub(MARGIN))),
            Some(PAUSE..) => self.finish_at(count - MARGIN),
            Some(_) if count >= LONGEST => {
                // Four steps are longer than the closure of a stop within a word.
                let power =
                    |at: &usize| self.steps[at - 2..at + 2].iter().map(|it| it.power).sum::<f32>();
                let quietest =
                    (count * 2 / 3..count - 2).min_by(|a, b| power(a).total_cmp(&power(b)));
                self.finish_at(quietest.unwrap_or(count));
            }
            Some(_) => {}
        }
    }

    fn finish_at(&mut self, end: usize) {
        self.finished.extend(utterance(self.steps.drain(..end).as_slice()));
    }
}

fn utterance(steps: &[Step]) -> Option<Utterance> {
    let speech = Vec::from_iter(steps.iter().filter(|step| step.is_speech).map(|step| step.time));
    let (start, last) = (*speech.first()?, *speech.last()?);
    (speech.len() >= LEAST_SPEECH).then(|| Utterance {
        samples: steps.iter().flat_map(|step| &step.samples).copied().collect(),
        start,
        duration: last.add_ticks(STEP as i64, RATE).since(start),
    })
}
