//! What the far end asks for within a call.

use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Method, Request, StatusCode};
use rsipstack::transaction::transaction::Transaction;

use super::session::{Outcome, Session};
use crate::media::key_in_info;
use crate::{EndReason, Notice, sdp};

impl Session<'_> {
    pub(super) fn take_request(&mut self, transaction: Transaction) -> Outcome {
        let request = &transaction.original;
        let status = match self.check_order(request).map(|()| request.method) {
            Ok(Method::Invite) => return self.take_offer(transaction),
            Ok(Method::Update) if sdp::body_of(request).is_some() => {
                return self.take_offer(transaction);
            }
            Ok(Method::Bye) => {
                self.leg.reply(transaction, StatusCode::OK, None);
                return Err(EndReason::HungUp);
            }
            Ok(Method::Info) => {
                let kind = request.header_value("Content-Type").unwrap_or_default();
                let is_dtmf = kind.to_ascii_lowercase().starts_with("application/dtmf");
                if let Some(key) = key_in_info(&request.body).filter(|_| is_dtmf) {
                    self.tell(Notice::Digit(key));
                }
                StatusCode::OK
            }
            Ok(Method::Options | Method::Update) => StatusCode::OK,
            Ok(_) => StatusCode::MethodNotAllowed,
            Err(status) => status,
        };
        self.leg.reply(transaction, status, None);
        Ok(())
    }

    /// RFC 3261 §12.2.2. Another phone that our INVITE was forked to has another tag.
    fn check_order(&mut self, request: &Request) -> Result<(), StatusCode> {
        let tag = request.from_header().and_then(|from| from.tag()).ok().flatten();
        if tag.map(String::from) != self.leg.remote_tag() {
            return Err(StatusCode::CallTransactionDoesNotExist);
        }
        let sequence = request.cseq_header().and_then(|cseq| cseq.seq()).ok();
        let sequence = sequence.filter(|sequence| *sequence >= self.remote_sequence);
        self.remote_sequence = sequence.ok_or(StatusCode::ServerInternalError)?;
        Ok(())
    }

    /// An INVITE without an offer asks for ours, and brings the answer in its ACK.
    fn take_offer(&mut self, transaction: Transaction) -> Outcome {
        let offer = sdp::body_of(&transaction.original).map(|sdp| self.parse(sdp));
        let status = match offer.transpose() {
            _ if self.offered.is_some() || !self.is_answered => StatusCode::RequestPending,
            Err(_) => StatusCode::NotAcceptableHere,
            Ok(offer) => {
                let sdp = self.describe(offer.as_ref());
                self.leg.reply(transaction, StatusCode::OK, Some(sdp));
                return offer.map_or(Ok(()), |offer| self.accept(offer));
            }
        };
        self.leg.reply(transaction, status, None);
        Ok(())
    }
}
