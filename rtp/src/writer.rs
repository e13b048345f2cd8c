//! Publishing whole frames.

use tympan_engine::{Format, TrackWriter};

use crate::{Frame, FrameError, Packetizer};

/// Writes whole frames to one variant of a track, from any thread.
///
/// Where a keyframe's own headers tell more than the format does, or something else, the format
/// is updated just before it.
#[derive(Debug)]
pub struct FrameWriter {
    writer: TrackWriter,
    packetizer: Packetizer,
}

impl FrameWriter {
    /// Takes frames in the writer's format.
    pub fn new(writer: TrackWriter) -> Self {
        let mut packetizer = Packetizer::new(Format::clone(&writer.format()));
        packetizer.is_offline = writer.clock().is_offline();
        Self { packetizer, writer }
    }

    /// Writes a frame at once. A source that may be in an offline room uses [`send`](Self::send).
    pub fn write(&mut self, frame: &Frame) -> Result<(), FrameError> {
        let packets = self.packetizer.packetize(frame)?;
        if frame.keyframe && *self.packetizer.format() != *self.writer.format() {
            self.writer.set_format(self.packetizer.format().clone())?;
        }
        Ok(packets.into_iter().try_for_each(|packet| self.writer.write(packet))?)
    }

    /// Writes a frame once the variant is [ready](TrackWriter::ready). Safe to cancel: the frame
    /// is written whole or not at all.
    pub async fn send(&mut self, frame: &Frame) -> Result<(), FrameError> {
        self.writer.ready().await?;
        self.write(frame)
    }

    /// Sets the format of the frames that follow. Video should go on with a keyframe.
    pub fn set_format(&mut self, format: Format) -> Result<(), FrameError> {
        self.writer.set_format(format.clone())?;
        self.packetizer.set_format(format);
        Ok(())
    }

    /// The writer, for its feedback and to pause it.
    pub fn writer(&mut self) -> &mut TrackWriter {
        &mut self.writer
    }
}
