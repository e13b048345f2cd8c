//! Where a call that we place goes, and what its final response means.

use std::sync::Arc;

use rsipstack::dialog::invitation::InviteOption;
use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Response, Scheme, Transport, Uri};

use super::timer;
use crate::EndReason;
use crate::address::Dialled;
use crate::stack::{Hop, Stack, allow_header, refusal};

const MAX_REDIRECTS: usize = 5;

#[derive(Clone)]
pub(super) struct Dialling {
    target: Uri,
    /// Whether the application dialled through the account. Nobody else may spend its credit.
    uses_account: bool,
    redirects: usize,
    redirected_by: Option<Hop>,
    /// The target's servers that have failed, and how the last did.
    failed: (Vec<Hop>, String),
    /// Whether anything has answered the present INVITE.
    pub(super) is_acknowledged: bool,
}

impl Dialling {
    pub(super) fn new(stack: &Stack, target: Uri) -> Self {
        let uses_account = stack.account().is_some_and(|account| account.is_home_of(&target));
        Self {
            target,
            uses_account,
            redirects: 0,
            redirected_by: None,
            failed: Default::default(),
            is_acknowledged: false,
        }
    }

    pub(super) async fn reach(self, stack: Arc<Stack>) -> Result<Hop, String> {
        let home = stack.account().filter(|account| account.is_home_of(&self.target));
        let hop = match home {
            Some(account) => stack.reach_provider(account).await?,
            None => stack.reach(&self.target, self.redirected_by.map(|by| by.address.ip())).await?,
        };
        if self.failed.0.contains(&hop) {
            return Err(self.failed.1);
        }
        if self
            .redirected_by
            .is_some_and(|by| by.transport == Transport::Tls && hop.transport != by.transport)
        {
            return Err("a call over TLS was redirected to an address without it".into());
        }
        if self.redirected_by.is_some() && !self.uses_account && stack.is_provider(hop) {
            return Err("a direct call was redirected to the provider".into());
        }
        Ok(hop)
    }

    pub(super) fn invitation(&self, stack: &Stack, hop: Hop, offer: Vec<u8>) -> InviteOption {
        let (mut contact, at_provider) =
            (stack.contact(hop), self.uses_account && stack.is_provider(hop));
        // RFC 3261 §8.1.1.8.
        if self.target.scheme == Some(Scheme::Sips) {
            contact.scheme = Some(Scheme::Sips);
        }
        let account = stack.account().filter(|_| self.uses_account);
        let anonymous = || Uri { params: Vec::new(), ..contact.clone() };
        InviteOption {
            caller: account.map_or_else(anonymous, |account| account.address_of(account.user())),
            callee: self.target.clone(),
            contact,
            offer: Some(offer),
            credential: stack.credential().filter(|_| at_provider),
            headers: Some(vec![allow_header(), timer::supported()]),
            route_set: vec![hop.route()],
            ..InviteOption::default()
        }
    }

    /// Takes a final response other than success. If that is no error, there is another place to try.
    pub(super) fn follow(
        &mut self,
        stack: &Stack,
        response: &Response,
        hop: Hop,
    ) -> Result<(), EndReason> {
        match response.status_code.code() {
            300..=302 => {}
            486 | 600 => return Err(EndReason::Busy),
            603 | 607 => return Err(EndReason::Declined),
            480 | 487 => return Err(EndReason::NoAnswer),
            408 if self.is_acknowledged => return Err(EndReason::NoAnswer),
            // RFC 3263 §4.3.
            408 | 503 if self.failed.0.len() < MAX_REDIRECTS => {
                stack.locator.note_failure(hop);
                self.failed.0.push(hop);
                (self.failed.1, self.is_acknowledged) = (refusal(response, hop), false);
                return Ok(());
            }
            _ => return Err(EndReason::Failed(refusal(response, hop))),
        }
        if self.redirects == MAX_REDIRECTS {
            return Err(EndReason::failed("too many redirects"));
        }
        let mut contacts = response.typed_contact_headers().unwrap_or_default();
        contacts.sort_by(|one, other| other.q().unwrap_or(1.0).total_cmp(&one.q().unwrap_or(1.0)));
        let target = contacts.into_iter().find_map(|contact| usable(stack, contact.uri));
        self.target = target.ok_or_else(|| EndReason::failed("redirected to no usable address"))?;
        (self.redirected_by, self.is_acknowledged) = (Some(hop), false);
        self.redirects += 1;
        Ok(())
    }
}

/// Holds an address from the far end to the rules for one that the application dials.
fn usable(stack: &Stack, mut uri: Uri) -> Option<Uri> {
    let user = uri.auth.take().map(|auth| format!("{}@", auth.user)).unwrap_or_default();
    let scheme = uri.scheme.take()?;
    uri.headers.clear();
    match Dialled::parse(&format!("{scheme}:{user}{uri}")).ok()? {
        Dialled::Address(uri) => Some(uri),
        Dialled::Number(number) => Some(stack.account()?.address_of(&number)),
    }
}
