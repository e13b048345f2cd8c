//! How `tympan hls` mixes its files.

use tympan::Kind;
use tympan::file::FileInfo;
use tympan::mixer::{Mixer, Preset};

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Mixing (any of these mixes a single file too)")]
#[group(id = "mix")]
pub(super) struct Options {
    /// The size of the picture [default: 1280x720]
    #[arg(long, value_name = "WxH", value_parser = super::typed::size)]
    size: Option<(u32, u32)>,
    /// Frames a second [default: 30]
    #[arg(long, value_name = "N")]
    frame_rate: Option<u32>,
    /// The most bits a second for video [default: suits the size]
    #[arg(long, value_name = "N")]
    bitrate: Option<u32>,
    /// grid or speaker [default: grid]
    #[arg(long, value_name = "NAME")]
    layout: Option<Preset>,
    /// Write each file's name on its tile
    #[arg(long)]
    names: bool,
}

impl Options {
    /// The mixer for these files, unless there is one that can be left as it is.
    pub(super) fn mixer(self, files: &[FileInfo]) -> anyhow::Result<Option<Mixer>> {
        if files.len() == 1 && self == Self::default() {
            return Ok(None);
        }
        // A file of music is not a person without a camera.
        let mixer = Mixer::new().names(self.names).voice_tiles(false);
        let mixer = self.size.into_iter().fold(mixer, |mixer, size| mixer.size(size.0, size.1));
        let mixer = self.frame_rate.into_iter().fold(mixer, Mixer::frame_rate);
        let mixer = self.bitrate.into_iter().fold(mixer, Mixer::bitrate);
        let mixer = self.layout.into_iter().fold(mixer, Mixer::layout);
        mixer.check()?;
        let mut formats = files.iter().flat_map(FileInfo::formats);
        let has_video = formats.any(|format| format.kind() == Kind::Video);
        Ok(Some(if has_video { mixer } else { mixer.audio_only() }))
    }
}
