//! A call's signalling, from its first INVITE to its end.

use std::future::pending;
use std::net::IpAddr;
use std::time::Duration;

use rsipstack::dialog::dialog::{Dialog as AnyDialog, DialogState, TerminatedReason};
use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Header, Method, Request, Response, StatusCode, Transport, Uri, typed};
use rsipstack::transaction::transaction::Transaction;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::dialling::Dialling;
use super::dialog::{Dialog, Step, TRANSACTION, refuse};
use super::timer::SessionTimer;
use crate::EndReason;
use crate::sdp::content_type;
use crate::stack::{Hop, Line, allow_header, reply};

const LONGEST_WAIT_FOR_APPLICATION: Duration = Duration::from_secs(60);
/// Beyond this many transactions of one call, further requests are dropped.
const MAX_JOBS: usize = 32;

pub(super) enum Signal {
    /// The target has been found, and can be [invited](Leg::invite).
    Reached(Hop),
    /// A provisional response, with its body.
    Ringing(Vec<u8>),
    Answered(Vec<u8>),
    /// The far end has acknowledged our 200 to an INVITE.
    Acknowledged(Request),
    Request(Box<Transaction>),
    /// The final response to a request of ours, if one came.
    Responded(Method, Option<Box<Response>>),
    Ended(EndReason),
}

/// Dropping it hangs up.
pub(crate) struct Leg {
    /// `None` once it has been closed.
    line: Option<Line>,
    dialling: Option<Dialling>,
    dialog: Option<Dialog>,
    jobs: JoinSet<Option<Signal>>,
    pub(super) timer: SessionTimer,
}

impl Leg {
    pub(super) fn dialling(line: Line, target: Uri) -> Self {
        let dialling = Some(Dialling::new(&line.stack, target));
        Self {
            line: Some(line),
            dialling,
            dialog: None,
            jobs: JoinSet::new(),
            timer: SessionTimer::default(),
        }
    }

    pub(crate) fn ringing(mut line: Line, mut invite: Transaction, hop: Hop) -> Option<Self> {
        let stack = line.stack.clone();
        let ((sender, states), contact) =
            (stack.dialogs.new_dialog_state_channel(), stack.contact(hop));
        let credential = stack.credential().filter(|_| stack.is_provider(hop));
        let dialogs = &stack.dialogs;
        let inner =
            dialogs.get_or_create_server_invite(&invite, sender, credential, Some(contact.clone()));
        let inner = inner.ok()?;
        let requests = line.listen(inner.id(), hop);
        _ = inner.ringing(None, None);
        let (mut handler, watcher) = (inner.clone(), inner.clone());
        stack.spawn(async move {
            let give_up = async {
                sleep(LONGEST_WAIT_FOR_APPLICATION).await;
                refuse(&watcher, StatusCode::TemporarilyUnavailable);
                sleep(2 * TRANSACTION).await;
            };
            tokio::select! {
                _ = handler.handle(&mut invite) => {}
                () = give_up => {}
            }
        });
        let dialog = Some(Dialog::new(inner, hop, contact, states, requests, None));
        Some(Self {
            line: Some(line),
            dialling: None,
            dialog,
            jobs: JoinSet::new(),
            timer: SessionTimer::default(),
        })
    }

    pub(super) fn is_outgoing(&self) -> bool {
        self.dialling.is_some()
    }

    pub(crate) fn is_ringing(&self) -> bool {
        self.dialog.as_ref().is_some_and(|dialog| dialog.inner.state().can_cancel())
    }

    pub(super) fn is_confirmed(&self) -> bool {
        self.dialog.as_ref().is_some_and(|dialog| dialog.is_confirmed)
    }

    pub(super) fn remote_tag(&self) -> Option<String> {
        Some(self.dialog.as_ref()?.inner.id().remote_tag)
    }

    pub(super) fn peer(&self) -> Option<Hop> {
        self.dialog.as_ref().map(|dialog| dialog.hop)
    }

    /// Our address, as `hop` reaches it.
    pub(super) fn ip_for(&self, hop: Hop) -> Option<IpAddr> {
        Some(self.line.as_ref()?.stack.wire.address_for(hop).ip())
    }

    /// Whether an offer of ours to `hop` demands SRTP.
    pub(super) fn demands_srtp(&self, hop: Hop) -> bool {
        let chosen = self.line.as_ref().and_then(|line| line.stack.offers_srtp);
        chosen.unwrap_or(hop.transport == Transport::Tls)
    }

    pub(crate) fn refuse(self, status: StatusCode) {
        self.dialog.iter().for_each(|dialog| refuse(&dialog.inner, status.clone()));
    }

    /// Looks for the target of an outgoing call.
    pub(super) fn dial(&mut self) {
        if let (Some(dialling), Some(line)) = (&self.dialling, &self.line) {
            let hop = dialling.clone().reach(line.stack.clone());
            let failed = |cause| Signal::Ended(EndReason::Failed(cause));
            self.jobs.spawn(async move { Some(hop.await.map_or_else(failed, Signal::Reached)) });
        }
    }

    pub(super) fn invite(&mut self, hop: Hop, offer: Vec<u8>) -> Result<(), EndReason> {
        let (Some(dialling), Some(line)) = (&self.dialling, &mut self.line) else { return Ok(()) };
        let invitation = dialling.invitation(&line.stack, hop, offer);
        let (sender, states) = line.stack.dialogs.new_dialog_state_channel();
        let contact = invitation.contact.clone();
        let (inner, invite) =
            line.stack.dialogs.do_invite_async(invitation, sender).map_err(EndReason::failed)?;
        let requests = line.listen(inner.id(), hop);
        self.dialog = Some(Dialog::new(inner, hop, contact, states, requests, Some(invite)));
        Ok(())
    }

    /// Fails if the caller has given up.
    pub(super) fn answer(&mut self, sdp: Vec<u8>) -> Result<(), EndReason> {
        let dialog = self.dialog.as_ref().filter(|_| self.is_ringing()).ok_or(EndReason::HungUp)?;
        let mut headers = vec![content_type(), allow_header()];
        headers.extend(self.timer.grant(&dialog.inner.initial_request()));
        dialog.inner.accept(Some(headers), Some(sdp)).or(Err(EndReason::HungUp))
    }

    /// Sends a request within the dialog.
    pub(super) fn request(&mut self, method: Method, content: Option<(Header, Vec<u8>)>) {
        let Some(dialog) = self.dialog.as_ref().map(|dialog| dialog.inner.clone()) else { return };
        let (kind, body) = content.unzip();
        let mut headers = if method == Method::Invite { self.timer.propose() } else { Vec::new() };
        headers.extend(kind);
        self.jobs.spawn(async move {
            let response = timeout(TRANSACTION, dialog.request(method, Some(headers), body)).await;
            Some(Signal::Responded(
                method,
                response.ok().and_then(Result::ok).flatten().map(Box::new),
            ))
        });
    }

    pub(super) fn reply(&mut self, request: Transaction, status: StatusCode, sdp: Option<Vec<u8>>) {
        let Some(dialog) = &mut self.dialog else { return };
        let (method, is_ok) = (request.original.method, status == StatusCode::OK);
        dialog.has_had_bye |= is_ok && method == Method::Bye;
        // These two keep the session alive, and say where it has moved to (RFC 3261 §12.2.2).
        let is_refresh = is_ok && matches!(method, Method::Invite | Method::Update);
        if is_refresh
            && let Ok(contacts) = request.original.typed_contact_headers()
            && let Some(contact) = contacts.into_iter().find(|it| dialog.hop.can_reach(&it.uri))
        {
            AnyDialog::Invite(dialog.inner.clone()).set_remote_target(contact.uri, None);
        }
        let mut headers = vec![typed::Contact::from(dialog.contact.clone()).into(), allow_header()];
        headers.extend(sdp.as_ref().map(|_| content_type()));
        if is_refresh {
            headers.extend(self.timer.grant(&request.original));
        }
        self.jobs.spawn(async move {
            let ack = reply(request, status, headers, sdp).await;
            let unacknowledged = Signal::Ended(EndReason::failed("the far end sent no ACK"));
            (is_ok && method == Method::Invite)
                .then(|| ack.map_or(unacknowledged, Signal::Acknowledged))
        });
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Signal {
        loop {
            let takes_requests = self.jobs.len() < MAX_JOBS;
            let step = async {
                let Some(dialog) = &mut self.dialog else { return pending().await };
                dialog.next().await
            };
            let signal = tokio::select! {
                biased;
                Some(job) = self.jobs.join_next() => {
                    job.unwrap_or_else(|error| Some(Signal::Ended(EndReason::failed(error))))
                }
                step = step => match step {
                    Step::State(state) => self.take_state(*state),
                    Step::Invited(outcome) => self.take_outcome(*outcome),
                    Step::Request(request) => takes_requests.then_some(Signal::Request(request)),
                },
            };
            if let Some(signal) = signal {
                return signal;
            }
        }
    }

    fn take_state(&mut self, state: DialogState) -> Option<Signal> {
        let dialog = self.dialog.as_mut()?;
        match (state, &mut self.dialling) {
            (DialogState::Trying(_), Some(dialling)) => dialling.is_acknowledged = true,
            (DialogState::Early(_, response), Some(dialling)) if !dialog.is_confirmed => {
                dialling.is_acknowledged = true;
                return Some(Signal::Ringing(response.body));
            }
            (DialogState::Confirmed(..), None) => {
                dialog.is_confirmed = true;
                return dialog.inner.last_remote_ack().map(Signal::Acknowledged);
            }
            // The end of our own INVITE is told by its response.
            (DialogState::Terminated(_, reason), ours) if ours.is_none() || dialog.is_confirmed => {
                return Some(Signal::Ended(match reason {
                    TerminatedReason::Timeout => EndReason::failed("the far end sent no ACK"),
                    TerminatedReason::ProxyAuthRequired => EndReason::failed("credentials refused"),
                    _ => EndReason::HungUp,
                }));
            }
            _ => {}
        }
        None
    }

    fn take_outcome(&mut self, outcome: Result<Response, EndReason>) -> Option<Signal> {
        let (dialog, stack) = (self.dialog.as_mut()?, &self.line.as_ref()?.stack);
        let followed = match outcome {
            Ok(response) if response.status_code == StatusCode::OK => {
                dialog.is_confirmed = true;
                self.timer.take(&response);
                return Some(Signal::Answered(response.body));
            }
            Ok(response) => self.dialling.as_mut()?.follow(stack, &response, dialog.hop),
            Err(reason) => Err(reason),
        };
        followed.map(|()| self.dial()).err().map(Signal::Ended)
    }

    /// Ends the dialog, on a task that goes on until the far end has agreed or timed out.
    pub(super) fn close(&mut self) -> Option<JoinHandle<()>> {
        // A reply to the far end's BYE may be among them.
        self.jobs.detach_all();
        let (line, dialog) = self.line.take().zip(self.dialog.take())?;
        Some(tokio::runtime::Handle::try_current().ok()?.spawn(dialog.close(line)))
    }
}

impl Drop for Leg {
    fn drop(&mut self) {
        self.close();
    }
}
