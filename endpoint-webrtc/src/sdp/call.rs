//! The offers and answers of a call, whose sections come and go.

use std::collections::BTreeSet;

use tympan_engine::{Codec, Kind};

use super::{
    INACTIVE, Role, Section, attribute, check_bundle, head, is_named, is_passed_on, join,
    malformed, names_own_stream, offer_lines, split, unusable,
};
use crate::OfferError;

const MAX_SECTIONS: usize = 256;
/// Over a whole call, since the stack forgets none while its section stays.
const MAX_SSRCS: usize = 512;

/// What a peer's offers so far add up to.
#[derive(Clone, Default)]
pub(crate) struct History {
    /// By section of the last offer; `None` for one that is rejected.
    pub(crate) mids: Vec<Option<String>>,
    ssrcs: BTreeSet<u32>,
}

/// An offer as the stack is to see it.
pub(crate) struct Prepared {
    pub(crate) text: String,
    /// With this offer.
    pub(crate) history: History,
    slots: Vec<(String, usize)>,
}

impl Prepared {
    /// The slot of a section that the peer receives in.
    pub(crate) fn slot_of(&self, mid: &str) -> Option<usize> {
        self.slots.iter().find(|(each, _)| each == mid).map(|(_, slot)| *slot)
    }
}

/// Checks an offer against the sections of the one before, and ties each slot into one stream.
pub(crate) fn prepare_offer(offer: &str, before: &History) -> Result<Prepared, OfferError> {
    let lines = offer_lines(offer)?;
    let (session, sections) = split(&lines)?;
    check_bundle(session, &sections)?;
    check_limits(&sections, &before.mids)?;
    let named = sections.iter().flat_map(Section::ssrcs).filter_map(|ssrc| ssrc.parse().ok());
    let ssrcs: BTreeSet<_> = named.chain(before.ssrcs.iter().copied()).collect();
    if ssrcs.len() > MAX_SSRCS {
        return Err(unusable(&format!("the call has used more than {MAX_SSRCS} SSRCs")));
    }

    let slots = number_slots(&sections);
    let mut text = head(session, &sections);
    for section in &sections {
        let lines = section.lines.iter().copied().filter(|line| is_passed_on(line));
        match slots.iter().find(|(mid, _)| mid == section.mid) {
            // Browsers keep the tracks of one stream in sync, and the answer repeats this id.
            Some((mid, slot)) => {
                text += &join(lines.filter(|line| !names_own_stream(line)));
                text +=
                    &format!("a=msid:slot{slot} track{mid}\r\n{}\r\n", Role::Viewer.direction());
            }
            // Without the orientation extension, a phone turns its picture upright itself.
            None => {
                text += &join(lines.filter(|line| !line.ends_with("urn:3gpp:video-orientation")));
                let sends = section.serves(Role::Publisher);
                let direction = if sends { Role::Publisher.direction() } else { INACTIVE };
                text += &join(section.kind.map(|_| direction));
            }
        }
    }
    let mids = sections.iter().map(|section| (!section.is_rejected()).then(|| section.mid.into()));
    Ok(Prepared { text, history: History { mids: mids.collect(), ssrcs }, slots })
}

fn check_limits(sections: &[Section], before: &[Option<String>]) -> Result<(), OfferError> {
    let has_moved = |(index, section): (usize, &Section)| {
        let was_at = before.iter().position(|mid| mid.as_deref() == Some(section.mid));
        was_at.is_some_and(|was_at| was_at != index)
    };
    if sections.len() < before.len() || sections.iter().enumerate().any(has_moved) {
        Err(malformed("it does not keep the sections of the last offer in their order"))
    } else if sections.len() > MAX_SECTIONS {
        Err(unusable(&format!("it has more than {MAX_SECTIONS} sections")))
    } else {
        Ok(())
    }
}

/// Pairs the audio and the video sections that only receive, in the order they were added.
///
/// That is the order of their mids, which browsers count up, and not that of the sections: a new
/// one may take the place of one that was stopped.
fn number_slots(sections: &[Section]) -> Vec<(String, usize)> {
    let numbered = [Kind::Audio, Kind::Video].into_iter().flat_map(|kind| {
        let receiving = sections.iter().filter(|section| {
            section.kind == Some(kind)
                && section.serves(Role::Viewer)
                && !section.serves(Role::Publisher)
        });
        let mut mids: Vec<_> = receiving.map(|section| section.mid).collect();
        mids.sort_by_key(|mid| mid.parse::<u64>().unwrap_or(u64::MAX));
        mids.into_iter().enumerate().map(|(slot, mid)| (mid.to_owned(), slot))
    });
    numbered.collect()
}

/// Has each of these sections list its codec first, which makes the peer send in it.
pub(crate) fn put_first(answer: &str, codecs: &[(String, Codec)]) -> String {
    let lines: Vec<_> = answer.lines().collect();
    let sections = lines.chunk_by(|_, next| !next.starts_with("m=")).map(|section| {
        let chosen = codecs.iter().find(|(mid, _)| Some(mid.as_str()) == attribute(section, "mid"));
        let mut words: Vec<_> = section[0].split(' ').collect();
        if let (Some((_, codec)), Some(types)) = (chosen, words.get_mut(3..)) {
            let name = codec.to_string().replace('.', "");
            types.sort_by_key(|number| !is_named(section, number, &name));
        }
        words.join(" ") + "\r\n" + &join(section[1..].iter().copied())
    });
    sections.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offer(sections: &[(&str, &str, &str)]) -> String {
        let mids: Vec<_> = sections.iter().map(|(_, mid, _)| *mid).collect();
        let sections = sections
            .iter()
            .map(|(kind, mid, direction)| format!("m={kind} 9 X 96\na=mid:{mid}\na={direction}\n"));
        format!("v=0\na=group:BUNDLE {}\n{}", mids.join(" "), sections.collect::<String>())
    }

    #[test]
    fn a_slot_keeps_its_number_when_a_new_one_takes_an_earlier_place() {
        let sections = [
            ("video", "10", "recvonly"),
            ("audio", "1", "recvonly"),
            ("video", "2", "recvonly"),
            ("audio", "3", "sendonly"),
            ("audio", "9", "recvonly"),
        ];
        let prepared = prepare_offer(&offer(&sections), &History::default()).unwrap();
        let slots = ["1", "2", "3", "9", "10"].map(|mid| prepared.slot_of(mid));
        assert_eq!(slots, [Some(0), Some(0), None, Some(1), Some(1)]);
        assert!(prepared.text.contains("a=mid:10\r\na=msid:slot1 track10\r\na=recvonly\r\n"));
    }

    #[test]
    fn an_offer_that_drops_or_moves_sections_is_malformed() {
        let before =
            History { mids: vec![Some("0".into()), Some("1".into())], ..History::default() };
        let (first, second) = (("audio", "0", "sendonly"), ("audio", "1", "sendonly"));
        assert!(prepare_offer(&offer(&[first, second]), &before).is_ok());
        for sections in [&[first][..], &[second, first]] {
            assert!(matches!(
                prepare_offer(&offer(sections), &before),
                Err(OfferError::Malformed(_))
            ));
        }
    }

    #[test]
    fn the_chosen_codec_comes_first_in_its_section_only() {
        let section = |mid, types| {
            format!(
                "m=video 9 X {types}\r\na=mid:{mid}\r\na=rtpmap:96 VP8/90000\r\na=rtpmap:102 H264/90000\r\n"
            )
        };
        let answer = format!("v=0\r\n{}{}", section(0, "96 97 102"), section(1, "96 97 102"));
        let wanted = format!("v=0\r\n{}{}", section(0, "96 97 102"), section(1, "102 96 97"));
        assert_eq!(put_first(&answer, &[("1".into(), Codec::H264)]), wanted);
    }
}
