//! The endpoint.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::time::Duration;

use tympan_engine::{
    Codec, Context, Endpoint, EndpointError, Interactive, RoomTime, Selection, TrackId,
};
use tympan_media::Font;

use crate::settings::Settings;
use crate::{Command, Layout, Look, Notice, Preset, SettingError, session};

/// An endpoint that mixes its room into one stream: H.264, and stereo audio at 48 kHz.
///
/// Each stream of the room gets a tile. It shows the name in the metadata `{"name": text}` of its
/// track or its endpoint, or else the endpoint's id. A stream called `screen`, or a track with the
/// metadata `{"screen": true}`, is a shared screen.
///
/// In a live room the mix begins with the first input, and works only while it is read. In an
/// offline room it begins at room time zero, loses nothing, and ends with the last input. There a
/// tile lasts from its first media to its last, so publish every track before the room starts.
#[must_use]
pub struct Mixer {
    settings: Settings,
    layout: Box<dyn Layout>,
}

impl Mixer {
    /// Mixes all tracks that are not derived, to 1280×720 at 30 frames a second.
    pub fn new() -> Self {
        Self { settings: Settings::default(), layout: Box::new(Preset::default()) }
    }

    /// Mixes only these endpoints' tracks. One with an audience is never mixed.
    pub fn selection(mut self, selection: Selection) -> Self {
        self.settings.selection = selection;
        self
    }

    /// Sets the picture's size, in even numbers from 16 to 4,096.
    pub fn size(mut self, width: u32, height: u32) -> Self {
        self.settings.size = (width, height);
        self
    }

    /// Sets the frames a second, from 1 to 120.
    pub fn frame_rate(mut self, frame_rate: u32) -> Self {
        self.settings.frame_rate = frame_rate;
        self
    }

    /// Spends up to this many bits a second on video. The default suits the size and frame rate.
    pub fn bitrate(mut self, bitrate: u32) -> Self {
        self.settings.bitrate = Some(bitrate);
        self
    }

    /// Makes a keyframe when there has been none for this long; 2 s by default. Readers get one
    /// whenever they ask.
    pub fn keyframe_interval(mut self, interval: Duration) -> Self {
        self.settings.keyframe_interval = interval;
        self
    }

    /// Shows the placeholder for a video track from the start of `during`, until it has a picture
    /// from after that. This is for offline rooms, where a pause does not say when it began.
    pub fn muted(mut self, track: TrackId, during: Range<RoomTime>) -> Self {
        self.settings.mutes.entry(track).or_default().push(during);
        self
    }

    /// Reads and publishes no video.
    pub fn audio_only(mut self) -> Self {
        self.settings.has_video = false;
        self
    }

    /// Publishes audio as Opus or AAC. The default is PCM, which each reader's codec is made from
    /// with no loss in between: HLS makes AAC itself, and WebRTC needs a transcoder in the room.
    pub fn audio_codec(mut self, codec: Codec) -> Self {
        self.settings.audio_codec = codec;
        self
    }

    /// Arranges the pictures in this way, instead of by [`Preset::ScreenShare`]. See also
    /// [`Command::layout`].
    pub fn layout(self, layout: impl Layout) -> Self {
        Self { layout: Box::new(layout), ..self }
    }

    /// Gives the mix a background, overlays, a slate and a style. See also [`Command::look`].
    pub fn look(mut self, look: Look) -> Self {
        self.settings.look = look.into();
        self
    }

    /// Also publishes the picture in each of these heights, such as `[360, 180]`, as further variants
    /// of its track. Each is encoded only while it is read.
    pub fn ladder(mut self, heights: impl IntoIterator<Item = u32>) -> Self {
        self.settings.ladder = BTreeSet::from_iter(heights).into_iter().rev().collect();
        self
    }

    /// Sets whether tiles show names, as they do by default.
    pub fn names(mut self, shown: bool) -> Self {
        self.settings.names = shown;
        self
    }

    /// Writes names in this font.
    pub fn font(mut self, font: Font) -> Self {
        self.settings.font = font;
        self
    }

    /// Sets whether a stream with no video track gets a placeholder, as it does by default.
    pub fn voice_tiles(mut self, shown: bool) -> Self {
        self.settings.voice_tiles = shown;
        self
    }

    /// Sets how long live inputs are waited for, and so how far the mix is behind the room's
    /// clock: 200 ms by default, and at most 2 s.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.settings.delay = delay;
        self
    }

    /// Ends a live mix this long after its last input has left. By default it goes on, black and
    /// silent, until it is removed.
    pub fn linger(mut self, linger: Duration) -> Self {
        self.settings.linger = Some(linger);
        self
    }

    /// Ends the mix at this room time, whether its inputs end before or after.
    pub fn until(mut self, end: RoomTime) -> Self {
        self.settings.until = Some(end);
        self
    }

    /// Says what is wrong with the settings. Such a mixer fails as soon as it is added.
    pub fn check(&self) -> Result<(), SettingError> {
        self.settings.check()
    }
}

impl Default for Mixer {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Mixer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mixer").field(&self.settings).finish()
    }
}

impl Endpoint for Mixer {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        self.check()?;
        session::run(self.settings, self.layout, room).await
    }

    fn kind(&self) -> &str {
        "mixer"
    }
}

impl Interactive for Mixer {
    type Command = Command;
    type Notice = Notice;
}
