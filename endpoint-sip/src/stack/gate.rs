//! Decides which messages reach the stack. A stranger's cost a parse, and leave nothing behind.

use std::collections::HashMap;
use std::net::IpAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use rsipstack::dialog::DialogId;
use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Method, Request, Response, SipMessage, StatusCode, Transport};
use rsipstack::transaction::key::{TransactionKey, TransactionRole};
use rsipstack::transaction::make_tag;
use rsipstack::transaction::transaction::Transaction;
use rsipstack::transport::SipConnection;
use tokio::time::Instant;

use super::{Hop, Stack, allow_header, digest, mend};

pub(super) const LARGEST_MESSAGE: usize = 16 * 1024;
/// Each is kept for up to 32 s after it has ended.
const MAX_TRANSACTIONS: usize = 8_192;
/// What one known source may send in a second: about 100 whole calls.
const BYTES_PER_SOURCE: usize = 500_000;
const LEAST_COST: usize = 1_000;
const MAX_SOURCES: usize = 4_096;
/// In a second, to all strangers together, whose addresses may be forged.
const REPLIES_TO_STRANGERS: usize = 20;

/// What has been spent in the present second.
#[derive(Default)]
pub(super) struct Budget {
    until: Option<Instant>,
    bytes: HashMap<IpAddr, usize>,
    replies: usize,
}

impl Budget {
    fn at(&mut self, now: Instant) -> &mut Self {
        if self.until.is_none_or(|until| now >= until) {
            *self = Self { until: Some(now + Duration::from_secs(1)), ..Self::default() };
        }
        self
    }

    fn admits(&mut self, source: IpAddr, size: usize) -> bool {
        if self.bytes.len() >= MAX_SOURCES && !self.bytes.contains_key(&source) {
            return false;
        }
        let spent = self.bytes.entry(source).or_default();
        *spent = spent.saturating_add(size.max(LEAST_COST));
        *spent <= BYTES_PER_SOURCE
    }

    fn answers_stranger(&mut self) -> bool {
        self.replies += 1;
        self.replies <= REPLIES_TO_STRANGERS
    }
}

/// A message's way in, which is also the way back.
struct Arrival<'a> {
    stack: &'a Arc<Stack>,
    connection: &'a SipConnection,
    hop: Hop,
    size: usize,
}

pub(super) async fn receive(
    stack: &Arc<Stack>,
    bytes: &[u8],
    connection: &SipConnection,
    hop: Hop,
) {
    let arrival = Arrival { stack, connection, hop, size: bytes.len() };
    // One message must not end everyone's calls, whatever the stack makes of it.
    if !matches!(AssertUnwindSafe(arrival.take(bytes)).catch_unwind().await, Ok(Ok(()))) {
        tracing::trace!(source = %hop.address, "a SIP message is malformed");
        let is_welcome = stack.allows(hop.address.ip()) && arrival.is_affordable();
        if is_welcome && let Some(response) = mend::bad_request(bytes) {
            _ = connection.send(response, Some(&hop.into())).await;
        }
    }
}

impl Arrival<'_> {
    async fn take(&self, bytes: &[u8]) -> rsipstack::Result<()> {
        let Hop { address, transport } = self.hop;
        let message = SipMessage::try_from(&*mend::mended(bytes))?;
        let mut message = SipConnection::update_msg_received(message, address, transport)?;
        if transport == Transport::Udp && message.cseq_header()?.method()? == Method::Invite {
            self.hop.pin(&mut message);
        }
        match message {
            SipMessage::Request(request) => self.request(request).await,
            SipMessage::Response(response) => self.response(response).await,
        }
    }

    async fn response(&self, mut response: Response) -> rsipstack::Result<()> {
        let key = TransactionKey::from_response(&response, TransactionRole::Client)?;
        if !self.is_known(&key) || !self.is_affordable() {
            return Ok(());
        }
        digest::simplify_challenges(&mut response);
        self.pass(response.into()).await
    }

    async fn request(&self, request: Request) -> rsipstack::Result<()> {
        let key = TransactionKey::from_request(&request, TransactionRole::Server)?;
        let dialog = DialogId::try_from((&request, TransactionRole::Server))?;
        let (method, is_in_dialog) = (request.method, !dialog.local_tag.is_empty());
        let (line, is_known) = (self.stack.line_of(dialog), self.is_known(&key));

        if !is_known && line.is_none() && !self.stack.allows(self.hop.address.ip()) {
            if method == Method::Ack
                || !self.stack.budget.lock().at(Instant::now()).answers_stranger()
            {
                return Ok(());
            }
            if method == Method::Invite {
                tracing::debug!(source = %self.hop.address, "refused a source that is not allowed");
            }
            // Providers ask with OPTIONS whether a registered account is still there.
            let is_ping = method == Method::Options && self.stack.is_provider(self.hop);
            let status = if is_ping { StatusCode::OK } else { StatusCode::Forbidden };
            return self.answer_and_forget(request, status).await;
        }
        if !self.is_affordable() {
            return Ok(());
        }
        if is_known || matches!(method, Method::Ack | Method::Cancel) {
            return self.pass(request.into()).await;
        }

        let counts = self.stack.endpoint.get_stats();
        let is_full =
            counts.running_transactions + counts.finished_transactions >= MAX_TRANSACTIONS;
        let status = match (line, method) {
            (Some(line), _) if !is_full || method == Method::Bye => {
                if let Ok(place) = line.try_reserve() {
                    place.send(self.transaction(key, request));
                }
                return Ok(());
            }
            _ if is_full || self.stack.closing.is_cancelled() => StatusCode::ServiceUnavailable,
            _ if is_in_dialog => StatusCode::CallTransactionDoesNotExist,
            (_, Method::Invite) => {
                (self.stack.on_invite)(self.stack, self.transaction(key, request), self.hop);
                return Ok(());
            }
            (_, Method::Options) => StatusCode::OK,
            _ => StatusCode::MethodNotAllowed,
        };
        self.answer_and_forget(request, status).await
    }

    fn is_known(&self, key: &TransactionKey) -> bool {
        let endpoint = &self.stack.endpoint;
        endpoint.transactions.with(|all| all.contains_key(key))
            || endpoint.finished_transactions.with(|all| all.contains_key(key))
    }

    fn is_affordable(&self) -> bool {
        self.stack.budget.lock().at(Instant::now()).admits(self.hop.address.ip(), self.size)
    }

    async fn pass(&self, message: SipMessage) -> rsipstack::Result<()> {
        let (connection, source) = (self.connection.clone(), self.hop.into());
        self.stack.endpoint.on_received_message(message, connection, &source).await
    }

    fn transaction(&self, key: TransactionKey, request: Request) -> Transaction {
        let (endpoint, connection) = (self.stack.endpoint.clone(), self.connection.clone());
        let mut transaction = Transaction::new_server(key, request, endpoint, Some(connection));
        transaction.destination = Some(self.hop.into());
        transaction
    }

    async fn answer_and_forget(
        &self,
        request: Request,
        status: StatusCode,
    ) -> rsipstack::Result<()> {
        let lists_methods = matches!(status, StatusCode::OK | StatusCode::MethodNotAllowed);
        let mut response = self.stack.endpoint.make_response(&request, status, None);
        response.headers.extend(Vec::from_iter(lists_methods.then(allow_header)));
        let to = response.to_header_mut()?;
        if to.tag()?.is_none() {
            to.mut_tag(make_tag())?;
        }
        self.connection.send(response.into(), Some(&self.hop.into())).await
    }
}
