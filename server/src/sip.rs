//! The server's phone line: its settings, and the rooms that incoming calls go to.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use tympan::rooms::{RoomError, Rooms, check_name};
use tympan::sip::{Account, Call, Gateway, IncomingCall, IpNet, Refusal, number};

use crate::api::CallLog;

/// Not a flag, since other users of the machine can read those.
const PASSWORD: &str = "TYMPAN_SIP_PASSWORD";
const ANY_NUMBER: &str = "*";

/// The table `[sip]` of the settings file, where the names are without `sip-`.
#[derive(Args, Debug, Default, PartialEq)]
#[command(next_help_heading = "Phone calls")]
pub(crate) struct SipSettings {
    /// The address for SIP, on UDP and TCP [default: no SIP]
    #[arg(long, value_name = "ADDR")]
    sip_listen: Option<SocketAddr>,
    /// The addresses and networks that may call [default: none]
    #[arg(long, value_name = "IP[/BITS],…", value_delimiter = ',')]
    sip_allow: Vec<String>,
    /// The room for each dialled number, or for * [default: the room that is dialled by name]
    #[arg(long, value_name = "NUMBER=ROOM,…", value_delimiter = ',')]
    sip_routes: Vec<String>,
    /// The account to register and dial numbers through, with its password in TYMPAN_SIP_PASSWORD
    #[arg(long, value_name = "USER@DOMAIN")]
    sip_account: Option<String>,
    /// The name that goes with the password [default: the account's user]
    #[arg(long, value_name = "NAME")]
    sip_login: Option<String>,
    /// The provider's server [default: the account's domain]
    #[arg(long, value_name = "HOST[:PORT]")]
    sip_proxy: Option<String>,
    /// Dial through the account without registering it
    #[arg(long)]
    sip_no_register: bool,
    /// The UDP ports for the sound of calls, two for each [default: any]
    #[arg(long, value_name = "FIRST-LAST")]
    sip_media_ports: Option<String>,
    /// The most calls at once [default: 200]
    #[arg(long, value_name = "N")]
    sip_max_calls: Option<usize>,
    /// Hang up on a caller this long after everyone else has left [default: never]
    #[arg(long, value_name = "SECONDS")]
    sip_alone_timeout: Option<u32>,
}

/// The gateway, and what became of its calls.
#[derive(Clone)]
pub(crate) struct Phones {
    pub(crate) gateway: Gateway,
    pub(crate) log: CallLog,
}

impl SipSettings {
    /// Takes the SIP port, if there is to be one, and answers its calls from then on.
    pub(crate) async fn open(
        &self,
        public_ip: Option<IpAddr>,
        rooms: &Rooms,
    ) -> anyhow::Result<Option<Phones>> {
        let Some(listen) = self.sip_listen else {
            ensure!(*self == Self::default(), "the SIP settings need --sip-listen");
            return Ok(None);
        };
        let mut gateway = Gateway::builder().listen(listen);
        for source in &self.sip_allow {
            let network = source.parse().or_else(|_| source.parse::<IpAddr>().map(IpNet::from));
            let refusal = |_| anyhow!("--sip-allow: {source:?} is no IP address or network");
            gateway = gateway.allow(network.map_err(refusal)?);
        }
        if let Some(ip) = public_ip {
            gateway = gateway.public_ip(ip);
        }
        if let Some(account) = self.account()? {
            gateway = gateway.account(account);
        }
        if let Some(ports) = &self.sip_media_ports {
            let ports = port_range(ports).context("--sip-media-ports takes FIRST-LAST")?;
            gateway = gateway.media_ports(ports);
        }
        if let Some(calls) = self.sip_max_calls {
            gateway = gateway.max_calls(calls);
        }
        let routes = self
            .sip_routes
            .iter()
            .map(|text| route(text).with_context(|| format!("--sip-routes: {text:?}")));
        let switchboard = Switchboard {
            routes: routes.collect::<Result<_, _>>()?,
            alone_timeout: self
                .sip_alone_timeout
                .map(|seconds| Duration::from_secs(seconds.into())),
            rooms: rooms.clone(),
        };
        let phones = Phones { gateway: gateway.bind().await?, log: CallLog::default() };
        tokio::spawn(switchboard.run(phones.clone()));
        Ok(Some(phones))
    }

    fn account(&self) -> anyhow::Result<Option<Account>> {
        let Some(address) = &self.sip_account else {
            let is_unused = self.sip_login.is_none() && self.sip_proxy.is_none();
            ensure!(is_unused, "--sip-login and --sip-proxy need --sip-account");
            return Ok(None);
        };
        let password = match std::env::var(PASSWORD) {
            Ok(password) => password,
            // A trunk that is not registered with mostly goes by IP address.
            Err(_) if self.sip_no_register => String::new(),
            Err(_) => bail!("--sip-account needs its password in {PASSWORD}"),
        };
        let mut account = Account::new(address, password.trim_end_matches(['\r', '\n']))
            .context("--sip-account")?
            .register(!self.sip_no_register);
        if let Some(login) = &self.sip_login {
            account = account.login(login).context("--sip-login")?;
        }
        if let Some(proxy) = &self.sip_proxy {
            account = account.proxy(proxy).context("--sip-proxy")?;
        }
        Ok(Some(account))
    }
}

fn port_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-')?;
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
}

fn route(text: &str) -> anyhow::Result<(String, String)> {
    let (dialled, room) = text.rsplit_once('=').context("a route is NUMBER=ROOM")?;
    check_name(room.trim())?;
    Ok((comparable(dialled), room.trim().into()))
}

/// Providers differ in whether a number has its plus.
fn comparable(dialled: &str) -> String {
    number(dialled).unwrap_or_else(|_| dialled.trim().into()).trim_start_matches('+').into()
}

struct Switchboard {
    routes: Vec<(String, String)>,
    alone_timeout: Option<Duration>,
    rooms: Rooms,
}

impl Switchboard {
    async fn run(self, phones: Phones) {
        while let Some(call) = phones.gateway.next_call().await {
            self.put_through(call, &phones.log).await;
        }
    }

    fn room_for(&self, dialled: &str) -> Option<String> {
        if self.routes.is_empty() {
            return Some(dialled.trim_start_matches('+').into());
        }
        let find = |wanted: &str| self.routes.iter().find(|(number, _)| number == wanted);
        find(&comparable(dialled)).or_else(|| find(ANY_NUMBER)).map(|(_, room)| room.clone())
    }

    async fn put_through(&self, call: IncomingCall, log: &CallLog) {
        let Some(name) = self.room_for(call.to()) else {
            tracing::info!("refused a call to {:?}, which has no route", call.to());
            return call.refuse(Refusal::NotFound);
        };
        let room = match self.rooms.get_or_create(&name).await {
            Ok(room) => room,
            Err(error) => {
                tracing::info!("refused a call to {:?}: {error}", call.to());
                let is_unknown =
                    matches!(error, RoomError::InvalidName(_) | RoomError::NotFound(_));
                return call.refuse(if is_unknown {
                    Refusal::NotFound
                } else {
                    Refusal::Unavailable
                });
            }
        };
        // Peers see the id, so it does not hold the caller's number.
        let id = format!("phone-{:08x}", getrandom::u32().unwrap_or_default());
        let call = self.alone_timeout.into_iter().fold(call.accept(), Call::hang_up_when_alone);
        if let Err(error) = room.add_endpoint(&*id, log.follow(&name, &id, call)) {
            tracing::warn!(%error, "cannot put a call through to room {name}");
        }
    }
}
