//! `tympan check`: takes each step of a start by itself, and changes nothing.

use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail, ensure};
use tokio::time::timeout;
use tympan::rooms::Rooms;

use super::{Listeners, Wiring, transport};
use crate::access::{Keys, Secret};
use crate::acme::Record;
use crate::command::with_causes;
use crate::declared::DeclaredRooms;
use crate::events::Events;
use crate::http::{Certificate, ConnectionLimits, HttpListener, Tls};
use crate::logging::one_line;
use crate::metrics::Metrics;
use crate::settings::{Declaration, Settings};
use crate::{dates, domain};

/// For each thing that is asked over the network.
const PATIENCE: Duration = Duration::from_secs(15);

/// Prints a line for each finding.
#[derive(Default)]
struct Findings {
    faults: usize,
}

impl Findings {
    fn note(&mut self, finding: anyhow::Result<String>) {
        match finding {
            Ok(text) => text.lines().for_each(|line| println!("ok    {line}")),
            Err(error) => {
                self.faults += 1;
                println!("FAIL  {}", one_line(&with_causes(&error)));
            }
        }
    }

    /// Notes only a failure.
    fn need<T>(&mut self, result: anyhow::Result<T>) -> Option<T> {
        result.map_err(|error| self.note(Err(error))).ok()
    }

    /// Notes a port that could be taken, and keeps it, so that two settings with one port show.
    fn hold<T>(&mut self, bound: anyhow::Result<T>, name: impl Fn(&T) -> String) -> Option<T> {
        self.need(bound).inspect(|it| self.note(Ok(name(it))))
    }
}

pub(crate) async fn run(mut settings: Settings, rooms: Vec<Declaration>) -> anyhow::Result<()> {
    let mut findings = Findings::default();
    // What a start would write goes here.
    let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
    findings.note(settings_fit(&settings, rooms, scratch.path()));
    settings.follow_domain().await;
    settings.sip.skip_registration();

    findings.note(data_folder(&settings.keys.data));
    #[cfg(feature = "ffmpeg")]
    if let Some(folder) = &settings.media {
        let opened = crate::media_folder::MediaFolder::open(Some(folder));
        findings.note(opened.map(|_| format!("the media folder {}", folder.display())));
    }
    let tls = findings.need(Tls::load(&settings.tls, settings.domain.domain.is_some())).flatten();
    certificate(&settings, tls.as_ref(), &mut findings).await;
    ports(&settings, tls.as_ref(), &mut findings).await;
    #[cfg(feature = "s3")]
    match timeout(PATIENCE, settings.recordings.check_bucket()).await {
        Ok(bucket) => bucket.into_iter().for_each(|finding| findings.note(finding)),
        Err(_) => findings.note(Err(anyhow::anyhow!("the S3 server does not answer"))),
    }
    match findings.faults {
        0 => Ok(()),
        1 => bail!("one thing would go wrong"),
        faults => bail!("{faults} things would go wrong"),
    }
}

fn settings_fit(
    settings: &Settings,
    rooms: Vec<Declaration>,
    scratch: &Path,
) -> anyhow::Result<String> {
    settings.check()?;
    DeclaredRooms::new(rooms)?;
    settings.recordings.open(scratch)?;
    Events::new(&settings.webhooks, scratch, &Metrics::default())?;
    let secret = Secret::if_any(&settings.keys.data)?.map_or_else(|| Secret::load(scratch), Ok)?;
    if !settings.open {
        Keys::load(&settings.keys, Ok(secret))?;
    }
    Ok(match &settings.config.config {
        Some(file) => format!("the settings, with {}", file.display()),
        None => "the settings, with no file, since --config names none".into(),
    })
}

fn data_folder(data: &Path) -> anyhow::Result<String> {
    let whole = std::path::absolute(data)?;
    let nearest = whole.ancestors().find(|folder| folder.exists()).unwrap_or(&whole);
    let written = tempfile::tempfile_in(nearest);
    written.with_context(|| format!("cannot write to the data folder {}", data.display()))?;
    Ok(format!("the data folder {}", data.display()))
}

async fn certificate(settings: &Settings, tls: Option<&Tls>, findings: &mut Findings) {
    let name = settings.domain.domain.as_deref();
    if let Some(name) = name {
        let listed =
            |ips: Vec<_>| ips.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        findings
            .note(domain::resolve(name).await.map(|ips| format!("{name} is at {}", listed(ips))));
    }
    match (tls.map(Tls::certificate), name) {
        (Some(Some(own)), _) => findings.note(validity(&own, name)),
        (Some(None), Some(name)) => {
            let record = findings.need(Record::read(&Record::path(&settings.keys.data, name)));
            let kept = record.and_then(|record| record.issued?.certificate().ok());
            let kept = kept.and_then(|it| validity(&it, Some(name)).ok());
            findings.note(Ok(kept.unwrap_or("a certificate will be ordered at the start".into())));
            findings.note(authority(&settings.domain.acme_directory).await);
        }
        _ => {}
    }
}

fn validity(certificate: &Certificate, name: Option<&str>) -> anyhow::Result<String> {
    let (validity, now) = (&certificate.validity, SystemTime::now());
    let [from, until] = [validity.start, validity.end].map(dates::text);
    ensure!(now < validity.end, "the certificate expired at {until}");
    ensure!(now >= validity.start, "the certificate is valid only from {from}");
    if let Some(name) = name {
        ensure!(certificate.covers(name), "the certificate is not for {name}");
    }
    Ok(format!("the certificate is valid until {until}"))
}

async fn authority(directory: &reqwest::Url) -> anyhow::Result<String> {
    let ask = async {
        let client = reqwest::Client::builder().user_agent("tympan").timeout(PATIENCE).build()?;
        let listed: serde_json::Value = client.get(directory.clone()).send().await?.json().await?;
        ensure!(listed["newOrder"].is_string(), "it is no ACME directory");
        Ok(format!("the certificate authority answers at {directory}"))
    };
    ask.await.with_context(|| format!("cannot use {directory}"))
}

async fn ports(settings: &Settings, tls: Option<&Tls>, findings: &mut Findings) {
    let (limits, listen) = (ConnectionLimits::new(1, false), settings.listen());
    let mut held = Vec::new();
    let redirect = settings.domain.redirect_address(listen).map(|address| (address, None));
    for (address, tls) in [(listen, tls.cloned())].into_iter().chain(redirect) {
        held.push(
            findings.hold(HttpListener::bind(address, tls, limits).await, HttpListener::origin),
        );
    }
    let _webrtc = findings.hold(transport::bind(settings, listen.port(), None), |it| {
        let public = settings.public_ip.map(|ip| format!(", which peers reach at {ip}"));
        format!("WebRTC on {}{}", it.local_addr(), public.unwrap_or_default())
    });
    if let Some((registry, listener)) = findings.need(settings.cluster.open(limits).await).flatten()
    {
        findings.note(Ok(format!("other nodes on {}", listener.origin())));
        held.push(Some(listener));
        let answer = timeout(PATIENCE, registry.check()).await.context("it does not answer");
        let answer = answer.and_then(|answer| Ok(answer?)).context("cannot use Redis");
        findings.note(answer.map(|()| "Redis takes writes".into()));
    }
    let rooms = Rooms::new();
    let wiring = Wiring { settings, tls, rooms: &rooms, gate: rooms.clone().into() };
    let _others: Vec<_> = (Listeners::bind_each(&wiring).await.into_iter())
        .map(|bound| findings.hold(bound, |it| it.announcement()))
        .collect();
}
