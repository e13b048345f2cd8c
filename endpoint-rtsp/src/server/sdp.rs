//! The description of a room's stream.

use std::fmt::Write;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tympan_engine::{Codec, Format};
use tympan_rtp::bitstream::parameter_sets;

pub(super) const CONTROL: &str = "trackID=";

pub(super) fn payload_type(stream: usize) -> u8 {
    96 + stream as u8
}

pub(super) fn describe(formats: &[Arc<Format>]) -> String {
    let mut sdp =
        "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=Tympan\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\na=control:*\r\n"
            .to_owned();
    for (stream, format) in formats.iter().enumerate() {
        let (kind, number, (encoding, parameters)) =
            (format.kind(), payload_type(stream), encoding(format));
        _ = write!(
            sdp,
            "m={kind} 0 RTP/AVP {number}\r\na=rtpmap:{number} {encoding}\r\n\
             a=fmtp:{number} {parameters}\r\na=control:{CONTROL}{stream}\r\n"
        );
    }
    sdp
}

fn encoding(format: &Format) -> (String, String) {
    let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    let sets = parameter_sets(format);
    let list = |is_wanted: &dyn Fn(u8) -> bool| {
        Vec::from_iter(sets.iter().filter(|set| is_wanted(set[0])).map(|set| STANDARD.encode(set)))
            .join(",")
    };
    match format.codec {
        // RFC 6184 §8.1.
        Codec::H264 => {
            let (profile, sets) =
                (hex(format.config.get(1..4).unwrap_or_default()), list(&|_| true));
            (
                "H264/90000".into(),
                format!(
                    "packetization-mode=1;profile-level-id={profile};sprop-parameter-sets={sets}"
                ),
            )
        }
        // RFC 7798 §7.1.
        Codec::H265 => {
            let [vps, sps, pps] =
                [32, 33, 34].map(|kind| list(&|header| header >> 1 & 0x3f == kind));
            ("H265/90000".into(), format!("sprop-vps={vps};sprop-sps={sps};sprop-pps={pps}"))
        }
        // RFC 3640 §3.3.6.
        _ => (
            format!("MPEG4-GENERIC/{}/{}", format.clock_rate, format.channels),
            format!(
                "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config={}",
                hex(&format.config)
            ),
        ),
    }
}
