//! Which of an offer's codecs are used.

use str0m::format::{Codec as StackCodec, PayloadParams};
use tympan_engine::{
    Accept, Codec, ColourSpace, Context, Format, Mismatch, SubscribeError, Tap, TrackId,
};

/// An RTP payload type, as the peer numbered it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PayloadType(pub(crate) u8);

/// The codec of `params`, if it is one that tracks carry, in the payload format that they use.
pub(super) fn forwardable(params: &PayloadParams) -> Option<Codec> {
    let spec = params.spec();
    let codec = match spec.codec {
        StackCodec::H264 if spec.format.packetization_mode.unwrap_or(0) <= 1 => Codec::H264,
        StackCodec::H265 if spec.format.sprop_max_don_diff.unwrap_or(0) == 0 => Codec::H265,
        StackCodec::Vp8 => Codec::Vp8,
        StackCodec::Vp9 => Codec::Vp9,
        StackCodec::Av1 => Codec::Av1,
        StackCodec::Opus => Codec::Opus,
        _ => return None,
    };
    (spec.clock_rate.get() == initial_format(codec).clock_rate).then_some(codec)
}

/// Those of `offered` that belong in a section of `media`, which is `audio` or `video`. Otherwise
/// audio could pass for video, and so get round a mute.
pub(super) fn fitting(media: impl ToString, mut offered: Vec<PayloadParams>) -> Vec<PayloadParams> {
    let is_audio = media.to_string() == "audio";
    offered.retain(|params| params.spec().codec.is_audio() == is_audio);
    offered
}

/// What is known of a track from its codec alone.
pub(crate) fn initial_format(codec: Codec) -> Format {
    match codec {
        // RFC 7587 §7 always declares two channels, whatever the packets hold.
        Codec::Opus => Format::audio(codec, 48_000, 2),
        _ => {
            // Browsers encode by this matrix at every size, and mostly do not say so.
            let mut format = Format::video(codec);
            format.colour = ColourSpace::bt601();
            format
        }
    }
}

/// The stack would put RED first in its answer. Browsers then wrap all Opus in it, which tracks do
/// not carry. The sender adds it where we send.
fn without_redundancy(offered: PayloadParams) -> PayloadParams {
    let mut plain = PayloadParams::new(offered.pt(), offered.resend(), offered.spec());
    plain.set_fb_transport_cc(offered.fb_transport_cc());
    plain.set_fb_nack(offered.fb_nack());
    plain.set_fb_pli(offered.fb_pli());
    plain.set_fb_fir(offered.fb_fir());
    plain.set_fb_remb(offered.fb_remb());
    plain
}

/// H.264 in mode 0 cannot be cut into fragments, which nearly every sender does.
fn is_single_nal_mode(params: &PayloadParams) -> bool {
    let spec = params.spec();
    spec.codec == StackCodec::H264 && spec.format.packetization_mode != Some(1)
}

fn profile(params: &PayloadParams) -> Option<u8> {
    let spec = params.spec();
    match spec.codec {
        StackCodec::H264 => spec.format.profile_level_id.map(|id| (id >> 16) as u8),
        StackCodec::Vp9 => Some(spec.format.profile_id.unwrap_or(0) as u8),
        StackCodec::Av1 => Some(spec.format.profile.unwrap_or(0)),
        _ => None,
    }
}

/// The one way in which a publisher is to send: the first of `preference` that it offers.
pub(super) fn choose_for_publisher(
    offered: Vec<PayloadParams>,
    preference: &[Codec],
) -> Option<PayloadParams> {
    let ranked = offered.into_iter().filter_map(|params| {
        let rank = preference.iter().position(|codec| Some(*codec) == forwardable(&params))?;
        Some(((rank, is_single_nal_mode(&params)), params))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, params)| without_redundancy(params))
}

/// All the ways in which a viewer can be sent tracks.
pub(super) fn keep_for_viewer(mut offered: Vec<PayloadParams>) -> Vec<PayloadParams> {
    offered.retain(|params| forwardable(params).is_some());
    // A receiver that names no other mode, as GStreamer does, takes fragments all the same.
    let takes_fragments = |params: &PayloadParams| {
        forwardable(params) == Some(Codec::H264) && !is_single_nal_mode(params)
    };
    if offered.iter().any(takes_fragments) {
        offered.retain(|params| !is_single_nal_mode(params));
    }
    let mut kept = Vec::<PayloadParams>::new();
    for params in offered {
        // The stack cannot tell apart two payload types that mean the same.
        if kept.iter().all(|other| other.spec() != params.spec()) {
            kept.push(without_redundancy(params));
        }
    }
    kept
}

/// The payload types that were agreed for one media section.
#[derive(Clone, Debug)]
pub(crate) struct PayloadTypes(Vec<Agreed>);

#[derive(Clone, Copy, Debug)]
struct Agreed {
    number: PayloadType,
    codec: Codec,
    profile: Option<u8>,
}

impl PayloadTypes {
    pub(super) fn new<'a>(agreed: impl Iterator<Item = &'a PayloadParams>) -> Self {
        let agreed = agreed.filter_map(|params| {
            let number = PayloadType(*params.pt());
            Some(Agreed { number, codec: forwardable(params)?, profile: profile(params) })
        });
        Self(agreed.collect())
    }

    /// The format in which a publisher's track begins.
    pub(crate) fn initial_format(&self) -> Option<Format> {
        self.0.first().map(|agreed| initial_format(agreed.codec))
    }

    /// The codec that `number` stands for.
    pub(crate) fn codec_of(&self, number: PayloadType) -> Option<Codec> {
        self.0.iter().find(|agreed| agreed.number == number).map(|agreed| agreed.codec)
    }

    /// Each codec once, in the order of the offer.
    pub(crate) fn codecs(&self) -> Vec<Codec> {
        let mut codecs = Vec::new();
        for Agreed { codec, .. } in &self.0 {
            if !codecs.contains(codec) {
                codecs.push(*codec);
            }
        }
        codecs
    }

    /// What a viewer can be sent. Browsers decode more of H.264's common profiles than they offer.
    pub(crate) fn accept(&self) -> Accept {
        Accept::codecs(self.codecs())
            .no_b_frames()
            .common_profiles()
            .refusing([Mismatch::IntraRefresh])
    }

    /// The track, or its transcoded track. RTP cannot tell a browser how to show every picture, so
    /// those are transcoded too where the room can do that.
    pub(crate) fn tap(&self, track: TrackId, room: &Context) -> Result<Tap, SubscribeError> {
        let shown_wrong =
            [Mismatch::Mirrored, Mismatch::PixelAspect, Mismatch::Hdr, Mismatch::Interlaced];
        room.tap(track, &self.accept().refusing(shown_wrong).adaptive())
            .or_else(|_| room.tap(track, &self.accept()))
    }

    /// The payload type under which `format` goes to a viewer, if it can.
    pub(crate) fn for_format(&self, format: &Format) -> Option<PayloadType> {
        let fitting = self.0.iter().filter(|agreed| agreed.codec == format.codec);
        let best = fitting.min_by_key(|agreed| agreed.profile != format.profile);
        best.filter(|_| self.accept().check(format).is_ok()).map(|agreed| agreed.number)
    }
}
