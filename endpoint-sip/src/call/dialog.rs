//! One of the stack's dialogs, with all that comes from it, and its end.

use std::future::pending;
use std::time::Duration;

use rsipstack::dialog::dialog::{DialogState, DialogStateReceiver};
use rsipstack::dialog::invitation::InviteAsyncResult;
use rsipstack::dialog::invite_dialog::InviteDialog;
use rsipstack::sip::{Method, Response, StatusCode, Uri};
use rsipstack::transaction::transaction::Transaction;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

use crate::EndReason;
use crate::stack::{Hop, Line};

/// 64 × T1, after which a transaction has failed (RFC 3261 §17.1.1.2).
pub(super) const TRANSACTION: Duration = Duration::from_secs(32);
/// The stack's own task confirms a dialog, and a request right behind may overtake that.
const OVERTAKING: Duration = Duration::from_millis(500);

pub(super) enum Step {
    State(Box<DialogState>),
    /// Our INVITE has come to its end.
    Invited(Box<Result<Response, EndReason>>),
    Request(Box<Transaction>),
}

pub(super) struct Dialog {
    pub(super) inner: InviteDialog,
    pub(super) hop: Hop,
    pub(super) contact: Uri,
    states: DialogStateReceiver,
    requests: mpsc::Receiver<Transaction>,
    /// A request that came before the dialog was confirmed, and how long it may wait for that.
    early: Option<(Transaction, Instant)>,
    /// Our INVITE, until its final response.
    invite: Option<JoinHandle<InviteAsyncResult>>,
    pub(super) is_confirmed: bool,
    pub(super) has_had_bye: bool,
}

impl Dialog {
    pub(super) fn new(
        inner: InviteDialog,
        hop: Hop,
        contact: Uri,
        states: DialogStateReceiver,
        requests: mpsc::Receiver<Transaction>,
        invite: Option<JoinHandle<InviteAsyncResult>>,
    ) -> Self {
        let (is_confirmed, has_had_bye) = (false, false);
        Self {
            inner,
            hop,
            contact,
            states,
            requests,
            early: None,
            invite,
            is_confirmed,
            has_had_bye,
        }
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Step {
        loop {
            let is_due = |(_, until): &mut _| self.is_confirmed || Instant::now() >= *until;
            if let Some((request, _)) = self.early.take_if(is_due) {
                return Step::Request(Box::new(request));
            }
            let until = self.early.as_ref().map(|(_, until)| *until);
            let invited = async {
                let Some(invite) = &mut self.invite else { return pending().await };
                let outcome =
                    invite.await.map_err(EndReason::failed)?.map_err(EndReason::failed)?;
                outcome.1.ok_or_else(|| EndReason::failed("the INVITE got no final response"))
            };
            tokio::select! {
                biased;
                Some(state) = self.states.recv() => return Step::State(Box::new(state)),
                outcome = invited => {
                    self.invite = None;
                    return Step::Invited(Box::new(outcome));
                }
                () = sleep_until(until.unwrap_or_else(Instant::now)), if until.is_some() => {}
                Some(request) = self.requests.recv(), if until.is_none() => {
                    self.early = Some((request, Instant::now() + OVERTAKING));
                }
            }
        }
    }

    /// Refuses, cancels or says BYE, whichever is due.
    pub(super) async fn close(self, line: Line) {
        let Self { inner, mut states, mut requests, mut invite, has_had_bye, .. } = self;
        let farewell = async {
            match &mut invite {
                // If a 200 crosses the CANCEL, the stack sends ACK and then BYE.
                Some(invite) => drop(tokio::join!(inner.cancel(), invite)),
                None => refuse(&inner, StatusCode::TemporarilyUnavailable),
            }
            while !has_had_bye && inner.state().waiting_ack() && states.recv().await.is_some() {}
            if !has_had_bye && inner.state().is_confirmed() {
                _ = inner.bye().await;
            }
        };
        let last_requests = async {
            while let Some(mut request) = requests.recv().await {
                let is_bye = request.original.method == Method::Bye;
                let status =
                    if is_bye { StatusCode::OK } else { StatusCode::CallTransactionDoesNotExist };
                _ = request.reply(status).await;
            }
        };
        tokio::select! {
            _ = timeout(TRANSACTION, farewell) => {}
            () = last_requests => {}
        }
        invite.inspect(JoinHandle::abort);
        line.stack.dialogs.remove_dialog(&inner.id());
    }
}

/// Does nothing to a call that no longer rings, or that we placed.
pub(super) fn refuse(dialog: &InviteDialog, status: StatusCode) {
    if dialog.state().can_cancel() {
        _ = dialog.reject(Some(status), None);
    }
}
