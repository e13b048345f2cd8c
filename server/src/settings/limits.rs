//! How much the server takes on.

use std::num::{NonZeroU32, NonZeroUsize};

use clap::Args;
#[cfg(feature = "ffmpeg")]
use tympan::media;
use tympan::webrtc;

#[derive(Args, Debug)]
#[command(next_help_heading = "Limits")]
pub(crate) struct Limits {
    /// The most rooms at once
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    pub(crate) max_rooms: usize,
    /// The most WebRTC peers in all rooms together
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    pub(crate) max_peers: usize,
    /// The most sessions in a room for one `sub`
    #[arg(long, value_name = "N", default_value_t = 16)]
    pub(crate) max_sessions_per_sub: usize,
    /// The most sessions for one token that has no `sub`
    #[arg(long, value_name = "N", default_value_t = 5_000)]
    pub(crate) max_sessions_per_token: usize,
    /// The most tracks that one peer may publish
    #[arg(long, value_name = "N", default_value_t = 16)]
    max_tracks_per_peer: usize,
    /// The largest body of a request to the API
    #[arg(long, value_name = "BYTES", default_value_t = 65_536)]
    pub(crate) max_request_bytes: usize,
    /// The largest SDP offer
    #[arg(long, value_name = "BYTES", default_value_t = 262_144)]
    pub(crate) max_sdp_bytes: usize,
    /// The largest message from one peer to others
    #[arg(long, value_name = "BYTES", default_value_t = 16_384)]
    max_message_bytes: usize,
    /// The largest metadata of a peer or a track
    #[arg(long, value_name = "BYTES", default_value_t = 4_096)]
    max_metadata_bytes: usize,
    /// The most messages a second from one peer
    #[arg(long, value_name = "N", default_value = "100")]
    max_message_rate: NonZeroU32,
    /// The most connections that are begun and not completed: of HTTP, of signalling and of media, each
    #[arg(long, value_name = "N", default_value = "1024")]
    pub(crate) max_half_open: NonZeroUsize,
    /// The most pixels of a picture that is decoded, to mix, convert or examine it
    #[arg(long, value_name = "N", default_value_t = 4_096 * 2_304)]
    max_decoded_pixels: u64,
    /// The most video encoders at once [default: four for each core]
    #[arg(long, value_name = "N")]
    max_encoders: Option<usize>,
}

impl Limits {
    pub(crate) fn for_webrtc(&self) -> webrtc::Limits {
        webrtc::Limits::new()
            .max_tracks(self.max_tracks_per_peer)
            .max_sdp_bytes(self.max_sdp_bytes)
            .max_message_bytes(self.max_message_bytes)
            .max_metadata_bytes(self.max_metadata_bytes)
            .max_message_rate(self.max_message_rate.get())
            .max_half_open(self.max_half_open.get())
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn impose_on_codecs(&self) {
        media::limit_decoded_pixels(self.max_decoded_pixels);
        self.max_encoders.into_iter().for_each(media::limit_video_encoders);
    }
}
