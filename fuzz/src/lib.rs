//! What each fuzz target does with its input. A panic is a finding.
//!
//! `seeds/<target>` holds inputs to start from, and every input that once failed.

mod bitstream;
mod recording;
mod rtp;
mod streams;
#[cfg(test)]
mod tests;

pub use self::bitstream::bitstream;
pub use self::recording::recording;
pub use self::rtp::rtp;
pub use self::streams::{rtmp, srt};

/// Offers, ICE fragments, signalling, ICE-TCP's framing, TURN, the counters in VP8 and VP9, and RTCP.
pub fn webrtc(input: &[u8]) {
    use tympan_endpoint_webrtc::fuzzing::{feedback, offer, payload, signalling, tcp_stream, turn};
    let text = String::from_utf8_lossy(input);
    offer(&text);
    signalling(&text);
    tcp_stream(input);
    turn(input);
    payload(input);
    feedback(input);
}

/// SIP's framing, challenges and bodies, key presses, and numbers and addresses as typed.
pub fn sip(input: &[u8]) {
    use tympan_endpoint_sip::fuzzing::{key_presses, message, typed};
    message(input);
    key_presses(input);
    typed(&String::from_utf8_lossy(input));
}

/// The settings file, the API's bodies, a request's target, token and `Range`, and typed values.
pub fn server(input: &[u8]) {
    use tympan_server::fuzzing::{body, request, settings_file, typed};
    let text = String::from_utf8_lossy(input);
    settings_file(input);
    body(input);
    request(&text);
    typed(&text);
}

/// RTSP's URLs, requests, answers and format parameters, a restream's URL, and a playlist request.
pub fn urls(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    tympan_endpoint_rtsp::fuzzing::url(&text);
    tympan_endpoint_rtsp::fuzzing::answers(input);
    tympan_endpoint_rtsp::fuzzing::format_parameters(&text);
    tympan_endpoint_rtmp::fuzzing::url(&text);
    tympan_endpoint_srt::fuzzing::url(&text);
    tympan_endpoint_hls::fuzzing::request(&text);
}
