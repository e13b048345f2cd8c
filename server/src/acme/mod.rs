//! Getting a domain's certificate by ACME, and renewing it.
//!
//! In a cluster the certificate and the challenge are in Redis, and one node orders at a time.

mod order;
mod record;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow};
use backon::{BackoffBuilder, ExponentialBuilder};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tympan::media::unblock;

use self::record::Issued;
pub(crate) use self::record::Record;
use crate::cluster::Registry;
use crate::command::with_causes;
use crate::dates;
use crate::domain::DomainSettings;
use crate::http::Tls;

/// By the wall clock, which may have jumped, and in Redis.
const LOOK_EVERY: Duration = Duration::from_secs(2);
const LONGEST_ORDER: Duration = Duration::from_secs(150);
/// Let's Encrypt allows five failed validations in an hour.
const RETRIES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_secs(120))
    .with_max_delay(Duration::from_secs(3_600))
    .without_max_times();

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Acme(Arc<Inner>);

struct Inner {
    domain: String,
    directory: String,
    email: Option<String>,
    file: PathBuf,
    tls: Tls,
    registry: Option<Registry>,
    /// The key authorization of the latest challenge, which begins with its token.
    challenge: Mutex<Option<String>>,
    /// Why the last order failed, and the last writing of the file.
    failure: Mutex<Option<String>>,
    unsaved: Mutex<Option<String>>,
    hurry: Notify,
}

impl Acme {
    /// Gives `tls` the certificate that was kept, if it is to have one by ACME.
    pub(crate) fn open(
        settings: &DomainSettings,
        data: &Path,
        tls: Option<&Tls>,
        registry: Option<Registry>,
    ) -> anyhow::Result<Option<(Self, Record)>> {
        let Some((domain, tls)) = settings.domain.clone().zip(tls.filter(|it| !it.is_from_files()))
        else {
            return Ok(None);
        };
        let file = Record::path(data, &domain);
        let record = Record::read(&file)?;
        if let Some(issued) = &record.issued {
            tls.set(issued.certificate()?);
        }
        let (challenge, failure, unsaved, hurry) = Default::default();
        let (directory, email) = (settings.acme_directory.to_string(), settings.acme_email.clone());
        let tls = tls.clone();
        let inner = Inner {
            domain,
            directory,
            email,
            file,
            tls,
            registry,
            challenge,
            failure,
            unsaved,
            hurry,
        };
        Ok(Some((Self(inner.into()), record)))
    }

    /// Why the certificate that is due has not been had, or cannot be kept.
    pub(crate) fn failure(&self) -> Option<String> {
        self.0.failure.lock().clone().or_else(|| self.0.unsaved.lock().clone())
    }

    /// Cuts the wait after a failure short.
    pub(crate) fn retry_now(&self) {
        self.0.hurry.notify_one();
    }

    /// The reply to the challenge with this token, whichever node has been given it.
    pub(crate) async fn answer(&self, token: &str) -> Option<String> {
        let known = match &self.0.registry {
            Some(registry) => registry.shared(&self.key("challenge")).await.ok()?,
            None => self.0.challenge.lock().clone(),
        };
        known.filter(|answer| answer.split('.').next() == Some(token))
    }

    async fn offer(&self, answer: &str) -> anyhow::Result<()> {
        *self.0.challenge.lock() = Some(answer.into());
        let Some(registry) = &self.0.registry else { return Ok(()) };
        Ok(registry.share(&self.key("challenge"), answer).await?)
    }

    fn key(&self, thing: &str) -> String {
        format!("acme:{}:{thing}", self.0.domain)
    }

    /// Runs for as long as the server does.
    pub(crate) async fn keep(self, mut record: Record) {
        let (mut retries, mut not_before) = (RETRIES.build(), Instant::now());
        let mut saved = serde_json::to_string(&record).ok();
        loop {
            self.exchange(&mut record).await;
            if !self.is_due(&record) {
                (*self.0.failure.lock(), retries) = (None, RETRIES.build());
            } else if Instant::now() >= not_before
                && let Err(error) = self.renew(&mut record).await
            {
                let delay = retries.next().unwrap_or(LONGEST_ORDER);
                not_before = Instant::now() + delay;
                self.fail(&error, delay);
            }
            let now = serde_json::to_string(&record).ok();
            if now != saved && self.save(&record).await {
                saved = now;
            }
            if timeout(LOOK_EVERY, self.0.hurry.notified()).await.is_ok() {
                not_before = Instant::now();
            }
        }
    }

    /// After two thirds of its life, as Let's Encrypt advises, or if another authority is wanted.
    fn is_due(&self, record: &Record) -> bool {
        let is_ours = record.issued.as_ref().is_some_and(|it| it.directory == self.0.directory);
        self.0.tls.certificate().filter(|_| is_ours).is_none_or(|it| {
            let life = it.validity.end.duration_since(it.validity.start).unwrap_or_default();
            SystemTime::now() >= it.validity.end - life / 3
        })
    }

    /// Does nothing while another node is at it.
    async fn renew(&self, record: &mut Record) -> anyhow::Result<()> {
        let lock = self.key("lock");
        if let Some(registry) = &self.0.registry {
            let is_ours = registry.lock(&lock, LONGEST_ORDER).await;
            if !is_ours.ok().context("Redis cannot be reached")? {
                return Ok(());
            }
            // Another may have finished just before.
            self.exchange(record).await;
        }
        let mut renewed = Ok(());
        if self.is_due(record) {
            tracing::info!("asking {} for a certificate for {}", self.0.directory, self.0.domain);
            let ordered = timeout(LONGEST_ORDER, self.order(record)).await;
            let ordered = ordered.unwrap_or_else(|_| Err(anyhow!("the authority does not answer")));
            renewed = ordered.and_then(|issued| self.adopt(issued, record));
            self.exchange(record).await;
        }
        // After a failure it stays, or each node would use up the authority's patience in turn.
        if let (Some(registry), Ok(())) = (&self.0.registry, &renewed) {
            registry.unlock(&lock).await;
        }
        renewed
    }

    fn adopt(&self, issued: Issued, record: &mut Record) -> anyhow::Result<()> {
        let certificate = issued.certificate()?;
        let (domain, until) = (&self.0.domain, dates::text(certificate.validity.end));
        self.0.tls.set(certificate);
        record.issued = Some(issued);
        tracing::info!("has a certificate for {domain}, valid until {until}");
        Ok(())
    }

    /// Leaves this node and Redis with the better of their certificates.
    async fn exchange(&self, record: &mut Record) {
        let (Some(registry), key) = (&self.0.registry, self.key("certificate")) else { return };
        let Ok(shared) = registry.shared(&key).await else { return };
        let shared: Option<Issued> = shared.and_then(|text| serde_json::from_str(&text).ok());
        if shared == record.issued {
            return;
        }
        let merit = |issued: &Option<Issued>| {
            let issued = issued.as_ref()?;
            Some((issued.directory == self.0.directory, issued.certificate().ok()?.validity.end))
        };
        if merit(&shared) >= merit(&record.issued) {
            _ = shared.map(|issued| self.adopt(issued, record));
        } else if let Ok(text) = serde_json::to_string(&record.issued) {
            _ = registry.share(&key, &text).await;
        }
    }

    fn fail(&self, error: &anyhow::Error, delay: Duration) {
        let reason =
            format!("cannot get a certificate for {}: {}", self.0.domain, with_causes(error));
        let meanwhile =
            self.0.tls.certificate().map_or("There is no HTTPS meanwhile".into(), |old| {
                format!("The old one, valid until {}, stays in use", dates::text(old.validity.end))
            });
        tracing::error!(
            "{reason}. {meanwhile}. Trying again in {} s, or at SIGHUP",
            delay.as_secs()
        );
        *self.0.failure.lock() = Some(reason);
    }

    /// Says whether it could. The certificate is in use all the same.
    async fn save(&self, record: &Record) -> bool {
        let (record, file) = (record.clone(), self.0.file.clone());
        let failure = unblock(move || record.write(&file)).await.err().map(|it| with_causes(&it));
        let before = std::mem::replace(&mut *self.0.unsaved.lock(), failure.clone());
        failure
            .inspect(|reason| {
                if before.is_none() {
                    tracing::error!("a restart would lose the certificate: {reason}");
                }
            })
            .is_none()
    }
}
