//! The text that goes with the mix: the cues of its inputs, on one track.

use std::task::{self, Poll};

use tympan_engine::{Context, Event, Followed, Follower, Format, Item, Selection, TrackSpec};
use tympan_rtp::{CueReader, FrameWriter};

pub(crate) struct Subtitles {
    inputs: Follower<CueReader>,
    /// Published with the first input, so that a mix without text has no such track.
    output: Option<FrameWriter>,
}

impl Subtitles {
    pub(crate) fn new(selection: Selection) -> Self {
        Self { inputs: CueReader::follower(selection), output: None }
    }

    pub(crate) fn hear(&mut self, event: &Event, room: &Context) {
        for followed in self.inputs.hear(event, room) {
            match followed {
                // The mix is for everyone.
                Followed::Began(track) if track.has_audience() => _ = self.inputs.take(track.id()),
                Followed::Began(track) if self.output.is_none() => {
                    let language = track.format().language.clone();
                    let spec =
                        TrackSpec::new(Format::text().with_language(language)).derived_from([]);
                    self.output = room.publish(spec).ok().map(FrameWriter::new);
                }
                _ => {}
            }
        }
    }

    /// Partial cues stay out, since on one track each would be replaced by another speaker's.
    pub(crate) fn pass_on(&mut self, cx: &mut task::Context<'_>) {
        while let Poll::Ready(followed) = self.inputs.poll_tracks(cx) {
            if let (Followed::Item(_, Item::Media(cue)), Some(output)) =
                (followed, &mut self.output)
                && !cue.is_partial
            {
                // An error means that the mixer has been removed, which it is about to hear.
                _ = output.write(&cue.to_frame());
            }
        }
    }
}
