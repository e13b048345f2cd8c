//! The sample entry of Opus, and the length of its packets.

use mp4_atom::{Atom, Dops, Opus, OpusChannelMapping};

use super::{Description, Media, audio_entry};

const RATE: u32 = 48_000;

pub(super) fn describe(channels: u8, head: &[u8]) -> Result<Description, String> {
    // Players disagree on whether a pre-skip moves the timeline. With none, and the first packet
    // placed that much earlier, they all agree.
    let plain = Dops {
        output_channel_count: channels,
        pre_skip: 0,
        input_sample_rate: RATE,
        output_gain: 0,
        channel_mapping: None,
    };
    let dops = match head {
        [] => plain,
        _ => read_head(head, plain).ok_or("its OpusHead cannot be read")?,
    };
    let channels = dops.output_channel_count;
    if dops.channel_mapping.is_none() && !(1..=2).contains(&channels) {
        return Err(format!("it has {channels} channels and no channel mapping"));
    }
    dops.encode_body(&mut Vec::new()).map_err(|error| error.to_string())?;
    Ok(Description {
        entry: Opus { audio: audio_entry(channels.into(), RATE), dops, btrt: None }.into(),
        codec_string: "opus".into(),
        timescale: RATE,
        media: Media::Opus,
    })
}

/// By RFC 7845 §5.1.
fn read_head(head: &[u8], plain: Dops) -> Option<Dops> {
    let (fixed, table) = head.strip_prefix(b"OpusHead")?.split_first_chunk::<11>()?;
    let [_version, channels, .., gain_low, gain_high, family] = *fixed;
    let channel_mapping = match (family, table) {
        (0, _) => None,
        (_, &[stream_count, coupled_count, ref mapping @ ..]) => Some(OpusChannelMapping {
            family,
            stream_count,
            coupled_count,
            channel_mapping: mapping.get(..channels.into())?.to_vec(),
        }),
        _ => return None,
    };
    let output_gain = i16::from_le_bytes([gain_low, gain_high]);
    Some(Dops { output_channel_count: channels, output_gain, channel_mapping, ..plain })
}

/// How many 48 kHz samples a packet decodes to, by RFC 6716 §3.1.
pub(super) fn packet_ticks(packet: &[u8]) -> Option<u32> {
    let toc = packet.first()?;
    let mode = usize::from(toc >> 3);
    let frame = match mode {
        0..12 => [480, 960, 1_920, 2_880][mode % 4],
        12..16 => [480, 960][mode % 2],
        _ => [120, 240, 480, 960][mode % 4],
    };
    let frames = match toc & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => u32::from(packet.get(1)? & 0x3f),
    };
    Some(frame * frames).filter(|ticks| (120..=5_760).contains(ticks))
}
