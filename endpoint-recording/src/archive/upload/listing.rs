//! The report in a bucket, which goes on listing the pieces that have been deleted here.

use crate::report::{RecordedTrack, Report};

/// The report `here`, with what only the earlier one `there` still has.
pub(super) fn merge(there: &Report, here: &Report) -> Report {
    let mut whole = here.clone();
    for earlier in &there.tracks {
        let Some(track) = whole.tracks.iter_mut().find(|it| number(it) == number(earlier)) else {
            // A file that never became whole was lost in a crash, and has not been deleted.
            let files: Vec<_> = earlier.files.iter().filter(|it| it.complete).cloned().collect();
            whole
                .tracks
                .extend((!files.is_empty()).then(|| RecordedTrack { files, ..earlier.clone() }));
            continue;
        };
        let kept = track.files[0].clone();
        let is_gone = |end| end <= kept.offset;
        let files = earlier.files.iter().take_while(|it| it.name != kept.name && it.complete);
        track.files.splice(..0, files.cloned());
        track.mutes.retain(|mute| !is_gone(mute.end()));
        track.mutes.splice(..0, earlier.mutes.iter().copied().filter(|it| is_gone(it.end())));
        track.losses.retain(|loss| !is_gone(loss.end()));
        track.losses.splice(..0, earlier.losses.iter().copied().filter(|it| is_gone(it.end())));
    }
    for track in &mut whole.tracks {
        track.codec.clone_from(&track.files[0].codec);
        if track.offset != track.files[0].offset {
            (track.offset, track.started) =
                (track.files[0].offset, here.date_of(track.files[0].offset));
        }
    }
    whole.tracks.sort_by_key(number);
    whole.add_up();
    whole
}

/// The counter that the names of a track's files begin with.
fn number(track: &RecordedTrack) -> Option<u64> {
    track.files[0].name.split('-').next()?.parse().ok()
}
