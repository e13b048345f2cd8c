//! Finding Redis by its URL: one server, or the master that its Sentinels name.

use std::time::Duration;

use anyhow::{Context, anyhow};
use redis::aio::MultiplexedConnection;
use redis::sentinel::{Sentinel, SentinelNodeConnectionInfo};
use redis::{AsyncConnectionConfig, Client, IntoConnectionInfo, RedisResult, TlsMode};
use tokio::sync::Mutex;

use crate::settings::secret_variable;

const TIMEOUT: Duration = Duration::from_secs(1);
const SENTINEL_PORT: u16 = 26_379;
const SENTINEL_PASSWORD: &str = "TYMPAN_REDIS_SENTINEL_PASSWORD";
const FORMS: &str = "--redis takes a redis:// URL, rediss:// for TLS, or \
                     redis+sentinel://HOST:PORT,HOST:PORT/MASTER";

pub(super) enum Connector {
    Direct(Client),
    Watched { sentinels: Mutex<Sentinel>, master: String, access: SentinelNodeConnectionInfo },
}

impl Connector {
    /// The URL may hold a password, so errors do not quote it.
    pub(super) fn new(url: &str) -> anyhow::Result<Self> {
        let Some((scheme, rest)) = url.split_once("+sentinel://") else {
            return Client::open(url).map(Self::Direct).context(FORMS);
        };
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (hosts, path) = rest.split_once('/').context(FORMS)?;
        let (master, database) = path.split_once('/').unwrap_or((path, ""));
        // The login and the database are the master's, whose host is yet to be asked for.
        let of_master = format!("{scheme}://{login}@master/{database}").into_connection_info();
        let access = SentinelNodeConnectionInfo::default()
            .set_redis_connection_info(of_master.context(FORMS)?.redis_settings().clone());
        let access = if scheme == "rediss" { access.set_tls_mode(TlsMode::Secure) } else { access };
        let password = secret_variable(SENTINEL_PASSWORD)?;
        let sentinel = |host: &str| {
            let mut url = reqwest::Url::parse(&format!("{scheme}://{}", host.trim())).ok()?;
            url.set_port(url.port().or(Some(SENTINEL_PORT))).ok()?;
            let info = url.as_str().into_connection_info().ok()?;
            let login = password
                .iter()
                .fold(info.redis_settings().clone(), |it, word| it.set_password(word.trim()));
            Some(info.set_redis_settings(login))
        };
        let sentinels = hosts.split(',').map(sentinel).collect::<Option<_>>();
        let sentinels = sentinels.filter(|_| !master.is_empty()).ok_or_else(|| anyhow!(FORMS))?;
        Ok(Self::Watched {
            sentinels: Sentinel::build(sentinels)?.into(),
            master: master.into(),
            access,
        })
    }

    /// After a failover the old master fails or refuses writes, and this then finds the new one.
    pub(super) async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        let client = match self {
            Self::Direct(client) => client.clone(),
            Self::Watched { sentinels, master, access } => {
                sentinels.lock().await.async_master_for(master, Some(access)).await?
            }
        };
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        client.get_multiplexed_async_connection_with_config(&config).await
    }
}
