//! Packaging for VOD.

use tympan_engine::{EndpointError, RoomTime};
use tympan_media::stream::{Batch, OfflineStream};

use super::segmenter::{Segmenter, muxer_time};
use super::{Packaged, Packager};
use crate::Hls;

pub(crate) struct OfflinePackager {
    stream: OfflineStream,
    segmenter: Segmenter,
}

impl OfflinePackager {
    pub(crate) fn new(settings: &Hls) -> Result<Self, EndpointError> {
        let segmenter = Segmenter::new(settings)?;
        Ok(Self { stream: OfflineStream::new(settings.audio_bitrate)?, segmenter })
    }
}

impl Packager for OfflinePackager {
    fn package(
        &mut self,
        batch: Batch,
        _: RoomTime,
        is_last: bool,
    ) -> Result<Packaged, EndpointError> {
        let Self { stream, segmenter } = self;
        if let Some(complete) = stream.push(batch, segmenter)? {
            segmenter.muxer.advance_to(muxer_time(complete))?;
        }
        if is_last {
            stream.finish(segmenter)?;
            segmenter.muxer.finish();
        }
        let follows_gops = segmenter.renditions() == 1;
        Ok(Packaged {
            events: std::iter::from_fn(|| segmenter.pop(follows_gops)).collect(),
            frame_rates: segmenter.frame_rates(),
            longest_segment: segmenter.longest_segment,
            has_started: stream.start().is_some(),
            ..Packaged::default()
        })
    }
}
