//! Keeps the account registered.

use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use rsipstack::dialog::authenticate::Credential;
use rsipstack::dialog::registration::Registration as Client;
use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{StatusCode, Uri};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::Account;
use crate::stack::{Hop, Stack, refusal};

/// Seconds. Short, so that a provider soon forgets a gateway that has crashed.
const LIFETIME: u32 = 300;
const LONGEST_LIFETIME: u32 = 86_400;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(FIRST_RETRY)
    .with_max_delay(LAST_RETRY)
    .without_max_times();
/// Providers lock out those who keep trying a wrong password.
const RETRY_WHEN_REFUSED: Duration = Duration::from_secs(300);
const WITHDRAWAL: Duration = Duration::from_secs(2);

/// How a gateway's account stands with its provider.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Registration {
    /// There is nothing to register, or the gateway has been shut down.
    Off,
    /// The first attempt is under way.
    Pending,
    /// The provider sends the account's calls here.
    Registered,
    /// The provider refused the credentials. They are tried again every five minutes.
    Refused,
    /// The latest attempt failed for this other reason, and is repeated with backoff.
    Failed(String),
}

pub(crate) fn start(stack: &Arc<Stack>) -> watch::Receiver<Registration> {
    let Some(account) = stack.account().filter(|account| account.registers).cloned() else {
        return watch::channel(Registration::Off).1;
    };
    let (state, watcher) = watch::channel(Registration::Pending);
    // The client takes the user for To and From from this, so it needs one without a password too.
    let user = Credential { username: account.user().into(), ..Credential::default() };
    let client = Client::new(stack.endpoint.clone(), Some(user));
    let mut registrant = Registrant { stack: stack.clone(), account, client, lifetime: LIFETIME };
    stack.spawn(async move {
        let closing = registrant.stack.closing.clone();
        closing.run_until_cancelled(registrant.keep_up(&state)).await;
        if matches!(*state.borrow(), Registration::Registered | Registration::Pending) {
            _ = timeout(WITHDRAWAL, registrant.register(0)).await;
        }
        state.send_replace(Registration::Off);
    });
    watcher
}

struct Registrant {
    stack: Arc<Stack>,
    account: Account,
    client: Client,
    lifetime: u32,
}

impl Registrant {
    async fn keep_up(&mut self, state: &watch::Sender<Registration>) {
        let mut delays = BACKOFF.build();
        loop {
            let outcome = self.register(self.lifetime).await;
            let now = outcome.as_ref().map_or_else(Clone::clone, |_| Registration::Registered);
            if state.send_replace(now.clone()) != now {
                report(&now);
            }
            match outcome {
                Ok(hop) => {
                    delays = BACKOFF.build();
                    // Half leaves time for retries.
                    let granted = self.client.expires().min(self.lifetime);
                    let refresh = timeout(Duration::from_secs(granted.into()) / 2, self.hold(hop));
                    tokio::join!(async { _ = refresh.await }, sleep(FIRST_RETRY));
                }
                Err(Registration::Refused) => sleep(RETRY_WHEN_REFUSED).await,
                Err(_) => sleep(delays.next().unwrap_or(LAST_RETRY)).await,
            }
        }
    }

    /// Keeps the way from the provider open through NATs, and returns if it is lost.
    fn hold(&self, hop: Hop) -> impl Future<Output = ()> + use<> {
        let stack = self.stack.clone();
        async move { stack.keep_open(hop).await }
    }

    async fn register(&mut self, mut seconds: u32) -> Result<Hop, Registration> {
        let hop = self.stack.reach_provider(&self.account).await.map_err(Registration::Failed)?;
        let registrar =
            Uri { auth: None, params: hop.parameters(), ..self.account.address.clone() };
        if self.client.outbound_proxy.replace(hop.address) != Some(hop.address) {
            // From here on, the client corrects it to the address that the provider sees.
            self.client.contact = Some(self.stack.contact(hop).into());
        }
        loop {
            let response = self.client.register(registrar.clone(), Some(seconds)).await;
            let response = response.map_err(|error| Registration::Failed(error.to_string()))?;
            let least = response.min_expires_header().and_then(|least| least.value().parse().ok());
            match (&response.status_code, least) {
                (StatusCode::OK, _) => return Ok(hop),
                (StatusCode::IntervalTooBrief, Some(least))
                    if 0 < seconds && seconds < least && least <= LONGEST_LIFETIME =>
                {
                    (seconds, self.lifetime) = (least, least);
                }
                (status, _) if matches!(status.code(), 401 | 403 | 407) => {
                    return Err(Registration::Refused);
                }
                _ => {
                    self.stack.locator.note_failure(hop);
                    return Err(Registration::Failed(refusal(&response, hop)));
                }
            }
        }
    }
}

fn report(state: &Registration) {
    match state {
        Registration::Refused => tracing::warn!("the SIP provider refused the credentials"),
        Registration::Failed(cause) => tracing::warn!("cannot register for SIP: {cause}"),
        _ => tracing::info!("registered with the SIP provider"),
    }
}
