//! Pictures as a track with several sizes.

use std::future::poll_fn;
use std::task::Poll;

use tympan_engine::{Feedback, Format, Pause, TrackWriter};

use crate::{Error, Scale, VideoFrame, VideoSettings, VideoWriter};

/// Encodes pictures as a ladder of renditions, which are the variants of one track. The first has the
/// pictures' own size. Each is made only while it is read. Their keyframes are aligned, since HLS cuts
/// all renditions at the same instants.
#[derive(Debug)]
pub struct LadderWriter {
    rungs: Vec<Rung>,
    settings: VideoSettings,
    /// That of the pictures.
    size: (u32, u32),
}

#[derive(Debug)]
struct Rung {
    writer: VideoWriter,
    /// Its shorter side; `None` for the first.
    side: Option<u32>,
    /// Whether it is smaller than the pictures, as all but the first must be.
    fits: bool,
    /// Whether it is given the pictures.
    is_made: bool,
}

impl LadderWriter {
    /// Writes `first`, and each of `smaller` with so many pixels on the picture's shorter side.
    pub fn new(
        first: TrackWriter,
        smaller: impl IntoIterator<Item = (TrackWriter, u32)>,
        settings: VideoSettings,
    ) -> Result<Self, Error> {
        let all = [(first, None)]
            .into_iter()
            .chain(smaller.into_iter().map(|(it, side)| (it, Some(side))));
        let rungs = all.map(|(writer, side)| {
            let writer = VideoWriter::with_settings(writer, settings.clone())?;
            Ok(Rung { writer, side, fits: side.is_none(), is_made: false })
        });
        Ok(Self { rungs: rungs.collect::<Result<_, Error>>()?, settings, size: (0, 0) })
    }

    /// Tells readers the sizes that pictures of this size give, so that they can choose before any is made.
    pub async fn set_size(&mut self, size @ (width, height): (u32, u32)) -> Result<(), Error> {
        if self.rungs.len() == 1 || std::mem::replace(&mut self.size, size) == size {
            return Ok(());
        }
        for Rung { writer, side, fits, is_made } in &mut self.rungs {
            *is_made = false;
            let own = side.map_or(size, |side| {
                let bounds = if width < height {
                    Scale::Fit(side, u32::MAX)
                } else {
                    Scale::Fit(u32::MAX, side)
                };
                bounds.of(width, height)
            });
            *fits = side.is_none_or(|side| side < width.min(height));
            if side.is_some() {
                let share =
                    f64::from(own.0) / f64::from(width) * f64::from(own.1) / f64::from(height);
                writer.change(self.settings.scaled(own, share)).await?;
            }
            let track = writer.writer();
            match *fits {
                // One that flows gets its size with its next keyframe.
                true if track.format().config.is_empty() => {
                    track.set_format(Format::clone(&track.format()).with_size(own.0, own.1))?
                }
                true => {}
                false => track.pause(Pause::Inactive)?,
            }
        }
        Ok(())
    }

    /// Does what [`VideoWriter::send`] does, for all renditions that are read.
    pub async fn send(&mut self, picture: VideoFrame) -> Result<(), Error> {
        self.set_size((picture.width(), picture.height())).await?;
        let (is_alone, mut begins_gop) = (self.rungs.len() == 1, false);
        for Rung { writer, side, is_made, .. } in self.rungs.iter_mut().filter(|it| it.fits) {
            let track = writer.writer();
            let is_wanted =
                is_alone || track.is_read() || track.clock().is_offline() && side.is_none();
            if is_wanted {
                begins_gop |= writer.wants_keyframe().await || !*is_made;
            } else if track.track().variants()[track.variant().0].paused() != Some(Pause::Unread) {
                writer.rest().await?;
                writer.writer().pause(Pause::Unread)?;
            }
            *is_made = is_wanted;
        }
        for Rung { writer, .. } in self.rungs.iter_mut().filter(|it| it.is_made) {
            if begins_gop {
                writer.request_keyframe();
            }
            writer.start(picture.clone()).await?;
        }
        for Rung { writer, side, .. } in &mut self.rungs {
            match writer.write_what_is_ready().await {
                // The others go on, and it gets an encoder when one is free.
                Err(Error::TooManyEncoders(_)) if side.is_some() => {}
                written => written?,
            }
        }
        Ok(())
    }

    /// Frees the encoders' memory until the next picture.
    pub async fn rest(&mut self) -> Result<(), Error> {
        for rung in &mut self.rungs {
            rung.writer.rest().await?;
        }
        Ok(())
    }

    /// What [`VideoWriter::feedback`] tells, of any rendition. Safe to cancel.
    pub async fn feedback(&mut self) -> Option<Feedback> {
        poll_fn(|cx| {
            self.rungs
                .iter_mut()
                .map(|it| it.writer.poll_feedback(cx))
                .find(Poll::is_ready)
                .unwrap_or(Poll::Pending)
        })
        .await
    }

    /// The writers of the renditions that can be made, to pause them and to see whether they are read.
    pub fn writers(&mut self) -> impl Iterator<Item = &mut TrackWriter> {
        self.rungs
            .iter_mut()
            .filter(|it| it.fits || self.size == (0, 0))
            .map(|it| it.writer.writer())
    }
}
