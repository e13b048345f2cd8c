//! What the sender takes from the negotiation, and what it adds to the answer.

use str0m::Rtc;
use str0m::format::PayloadParams;
use str0m::rtp::Extension;

use super::Connection;
use super::negotiation::{Offered, agreed_params, kind_of};
use crate::sdp;
use crate::send::{Agreement, Extensions, PayloadFormat};

impl Connection {
    /// Gives the sender the sections that the stack has just accepted, and completes its `answer`.
    pub(super) fn take_over_sending(&mut self, offered: &Offered, answer: &str) -> String {
        // The stack makes a stream for each section that we send in, and would report on it.
        let mut api = self.rtc.direct_api();
        for mid in &offered.mids {
            if let Some(ssrc) = api.stream_tx_by_mid(*mid, None).map(|stream| stream.ssrc()) {
                api.remove_stream_tx(ssrc);
            }
        }
        let sections = (0..offered.mids.len()).map(|index| agreement(&self.rtc, offered, index));
        self.sender.set_sections(sections.collect());
        let sources =
            |mid: &str| self.sender.sources(offered.mids.iter().position(|each| &**each == mid)?);
        sdp::end_candidates(&sdp::sources::name(answer, self.sender.cname(), sources))
    }
}

fn agreement(rtc: &Rtc, offered: &Offered, index: usize) -> Option<Agreement> {
    let media = rtc.media(offered.mids[index]).filter(|media| !media.disabled())?;
    let params = agreed_params(rtc, media);
    let id = |extension| media.remote_extmap().id_of(extension);
    let gives_feedback = params.iter().any(PayloadParams::fb_transport_cc);
    let red = |params: &PayloadParams| {
        offered.red[index].filter(|(_, opus)| *opus == params.pt()).map(|(red, _)| *red)
    };
    let formats = params.iter().map(|params| PayloadFormat {
        number: *params.pt(),
        has_nack: params.fb_nack(),
        rtx: params.resend().map(|number| *number),
        red: red(params),
    });
    Some(Agreement {
        mid: media.mid().to_string(),
        kind: kind_of(media),
        is_sent: media.direction().is_sending(),
        formats: formats.collect(),
        extensions: Extensions {
            mid: id(Extension::RtpMid),
            twcc: id(Extension::TransportSequenceNumber).filter(|_| gives_feedback),
            audio_level: id(Extension::AudioLevel),
            orientation: id(Extension::VideoOrientation),
        },
    })
}
