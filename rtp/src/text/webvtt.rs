//! Cues as WebVTT (W3C, §4).

use std::time::Duration;

use tympan_engine::RoomTime;

use crate::Cue;

/// With these escaped, no text can pass for a tag or for the arrow of a cue's times.
const ESCAPES: [(&str, &str); 3] = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;")];

impl Cue {
    /// What a WebVTT file begins with.
    pub const WEBVTT_HEADER: &str = "WEBVTT\n\n";

    /// Its block in a WebVTT file whose time zero is `origin`. Players show no voice tag, so the
    /// speaker's name is in the text too.
    pub fn to_webvtt(&self, origin: RoomTime) -> String {
        let [start, end] = [self.start, self.end()].map(|time| timestamp(time.since(origin)));
        let voice = self.speaker.as_deref().map(|name| escaped(name, " "));
        let voice = voice.map(|name| format!("<v {name}>{name}: ")).unwrap_or_default();
        format!("{start} --> {end}\n{voice}{}\n\n", escaped(&self.text, "\n"))
    }

    /// The cues in a file of [`to_webvtt`](Self::to_webvtt)'s blocks. One that is cut short is left out.
    pub fn from_webvtt(file: &str, origin: RoomTime) -> impl Iterator<Item = Self> {
        file.split_inclusive("\n\n").filter_map(move |block| {
            let (times, payload) = block.trim_start().strip_suffix("\n\n")?.split_once('\n')?;
            let (start, end) = times.split_once(" --> ")?;
            let (start, end) = (parse_timestamp(start)?, parse_timestamp(end)?);
            let voice = payload.strip_prefix("<v ").and_then(|rest| rest.split_once('>'));
            let text = match voice {
                Some((name, rest)) => rest.strip_prefix(name)?.strip_prefix(": ")?,
                None => payload,
            };
            let cue = Self::new(unescaped(text), origin + start, end.saturating_sub(start));
            Some(Self { speaker: voice.map(|(name, _)| unescaped(name)), ..cue })
        })
    }
}

/// An empty line would end the cue, so there is none.
fn escaped(text: &str, line_break: &str) -> String {
    let lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
    let text = Vec::from_iter(lines).join(line_break);
    ESCAPES.iter().fold(text, |text, (plain, escape)| text.replace(plain, escape))
}

fn unescaped(text: &str) -> String {
    ESCAPES.iter().rfold(text.into(), |text, (plain, escape)| text.replace(escape, plain))
}

fn timestamp(time: Duration) -> String {
    let (seconds, millis) = (time.as_secs(), time.subsec_millis());
    format!("{:02}:{:02}:{:02}.{millis:03}", seconds / 3_600, seconds / 60 % 60, seconds % 60)
}

fn parse_timestamp(text: &str) -> Option<Duration> {
    let numbers = text.split([':', '.']).map(|it| it.parse::<u32>().ok().map(u64::from));
    let &[hours, minutes, seconds, millis] = &numbers.collect::<Option<Vec<_>>>()?[..] else {
        return None;
    };
    (hours < 1 << 20)
        .then(|| Duration::from_millis(((hours * 60 + minutes) * 60 + seconds) * 1_000 + millis))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_names_stay_text_and_come_back() {
        let start = RoomTime::ZERO + Duration::from_millis(3_723_004);
        let cue = |text: &str| Cue::new(text, start, Duration::from_secs(1));
        let hostile = cue("<b>&lt;\r\n\n00:00.000 --> 00:01.000").spoken_by("A>\nB: ");
        assert_eq!(
            hostile.to_webvtt(RoomTime::ZERO),
            "01:02:03.004 --> 01:02:04.004\n\
             <v A&gt; B: >A&gt; B: : &lt;b&gt;&amp;lt;\n00:00.000 --&gt; 00:01.000\n\n"
        );
        let cues = [cue("<v x>&lt;\n-->"), cue("Grüße").spoken_by("A>: B")];
        let blocks = cues.iter().map(|cue| cue.to_webvtt(RoomTime::ZERO));
        let file = String::from_iter([Cue::WEBVTT_HEADER.into()].into_iter().chain(blocks));
        assert_eq!(Vec::from_iter(Cue::from_webvtt(&file, RoomTime::ZERO)), cues);
        assert_eq!(Cue::from_webvtt(&file[..file.len() - 3], RoomTime::ZERO).count(), 1);
    }
}
