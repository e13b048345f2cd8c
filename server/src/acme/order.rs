//! Asking the certificate authority (RFC 8555 §7.4), with an HTTP challenge.

use std::time::Duration;

use anyhow::{Context, bail};
use instant_acme::{
    Account, AuthorizationStatus, ChallengeType, Identifier, NewAccount, NewOrder, Order,
    OrderStatus, RetryPolicy,
};
use tympan::media::unblock;

use super::Acme;
use super::record::{Issued, Record};

const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(Duration::from_secs(60));

impl Acme {
    /// Notes a new account in `record`.
    pub(super) async fn order(&self, record: &mut Record) -> anyhow::Result<Issued> {
        let directory = self.0.directory.clone();
        let account = self.account(record).await;
        let account = account.with_context(|| format!("cannot use {directory}"))?;
        let names = [Identifier::Dns(self.0.domain.clone())];
        let order = account.new_order(&NewOrder::new(&names)).await;
        // The authority may have forgotten the account, or closed it.
        let mut order = order.inspect_err(|error| {
            let is_of_account = |kind: &str| {
                kind.ends_with(":accountDoesNotExist") || kind.ends_with(":unauthorized")
            };
            if matches!(error, instant_acme::Error::Api(it) if it.r#type.as_deref().is_some_and(is_of_account)) {
                record.account = None;
            }
        })?;
        self.prove_control(&mut order).await?;
        let key = order.finalize().await?;
        Ok(Issued { directory, chain: order.poll_certificate(&POLLING).await?, key })
    }

    async fn account(&self, record: &mut Record) -> anyhow::Result<Account> {
        // Reading the system's certificates blocks.
        let builder = unblock(Account::builder).await?;
        if let Some(known) = record.account.clone().filter(|_| record.directory == self.0.directory)
        {
            return Ok(builder.from_credentials(serde_json::from_value(known)?).await?);
        }
        let contact = self.0.email.as_ref().map(|address| format!("mailto:{address}"));
        let contact = &Vec::from_iter(contact.as_deref());
        let new =
            NewAccount { contact, terms_of_service_agreed: true, only_return_existing: false };
        let (account, credentials) = builder.create(&new, self.0.directory.clone(), None).await?;
        record.directory.clone_from(&self.0.directory);
        record.account = Some(serde_json::to_value(credentials)?);
        Ok(account)
    }

    async fn prove_control(&self, order: &mut Order) -> anyhow::Result<()> {
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status == AuthorizationStatus::Pending {
                let challenge = authorization.challenge(ChallengeType::Http01);
                let mut challenge = challenge.context("the authority offers no HTTP challenge")?;
                self.offer(challenge.key_authorization().as_str()).await?;
                challenge.set_ready().await?;
            }
        }
        let cause = match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => return Ok(()),
            Ok(_) => "the order is invalid".into(),
            Err(error) => error.to_string(),
        };
        let (domain, cause) = (&self.0.domain, failure_of(order).await.unwrap_or(cause));
        bail!("the authority must reach this server at port 80 of {domain}, and says: {cause}")
    }
}

/// Only the challenge says what went wrong.
async fn failure_of(order: &mut Order) -> Option<String> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await?.ok()?;
    let challenges = &authorization.refresh().await.ok()?.challenges;
    challenges.iter().find_map(|challenge| challenge.error.as_ref()?.detail.clone())
}
