//! What video may cost the whole process. Others choose what is published and who watches it.

use std::num::NonZeroUsize;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crate::{Error, VideoFrame};

const ENCODERS_PER_CORE: usize = 4;

static MOST_PIXELS: AtomicU64 = AtomicU64::new(4_096 * 2_304);
static MOST_ENCODERS: LazyLock<AtomicUsize> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    AtomicUsize::new(ENCODERS_PER_CORE * cores)
});
static ENCODERS: AtomicUsize = AtomicUsize::new(0);

/// Has the process decode no track whose pictures have more pixels than this. The default is
/// 4096×2304, and the most is [`VideoFrame::MAX_PIXELS`].
pub fn limit_decoded_pixels(pixels: u64) {
    MOST_PIXELS.store(pixels.min(VideoFrame::MAX_PIXELS), Ordering::Relaxed);
}

/// Has the process run no more video encoders than this at once; by default, four for each
/// core. One counts from its first picture until it is dropped or rests.
pub fn limit_video_encoders(encoders: usize) {
    MOST_ENCODERS.store(encoders, Ordering::Relaxed);
}

/// How many video encoders the process is running.
pub fn running_video_encoders() -> usize {
    ENCODERS.load(Ordering::Relaxed)
}

/// Fails as another video encoder would, if one began now.
pub fn check_spare_encoder() -> Result<(), Error> {
    let limit = MOST_ENCODERS.load(Ordering::Relaxed);
    if running_video_encoders() < limit { Ok(()) } else { Err(Error::TooManyEncoders(limit)) }
}

pub(crate) fn check_picture(width: u32, height: u32) -> Result<(), Error> {
    match MOST_PIXELS.load(Ordering::Relaxed) {
        limit if u64::from(width) * u64::from(height) > limit => {
            Err(Error::PictureTooLarge { width, height, limit })
        }
        _ => Ok(()),
    }
}

/// What a decoder may allocate for a stream that understates its size. It pads rows and columns.
pub(crate) fn most_padded_pixels() -> u64 {
    (2 * MOST_PIXELS.load(Ordering::Relaxed)).min(VideoFrame::MAX_PIXELS)
}

/// One encoder's share of the limit.
pub(crate) struct EncoderPermit(());

impl EncoderPermit {
    pub(crate) fn take() -> Result<Self, Error> {
        let limit = MOST_ENCODERS.load(Ordering::Relaxed);
        let one_more = |running| (running < limit).then_some(running + 1);
        let taken = ENCODERS.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more);
        taken.map(|_| Self(())).map_err(|_| Error::TooManyEncoders(limit))
    }
}

impl Drop for EncoderPermit {
    fn drop(&mut self) {
        ENCODERS.fetch_sub(1, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_is_limited_without_being_told_to() {
        let cores = std::thread::available_parallelism().unwrap().get();
        let permits =
            Vec::from_iter(std::iter::from_fn(|| EncoderPermit::take().ok()).take(100_000));
        assert_eq!(permits.len(), 4 * cores);
        assert!(check_picture(4_096, 2_304).is_ok() && check_picture(7_680, 4_320).is_err());
    }
}
