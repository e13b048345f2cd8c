//! Asking a server to publish (§7.3.1).

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::timeout;
use tympan_engine::EndpointError;
use tympan_net::Duplex;

use crate::chunk::Message;
use crate::connection::{Command, Connection};

const PATIENCE: Duration = Duration::from_secs(10);
/// What OBS uses, and so every service takes.
const CHUNK_SIZE: u32 = 4_096;

/// A connection on which the server has agreed to take a stream.
pub struct Client {
    pub(crate) connection: Connection,
    stream: u32,
    key: String,
}

impl Client {
    /// `url` ends with `app`, and is what the server is told that we have dialled.
    pub(crate) async fn publish(
        transport: impl Future<Output = Result<Box<dyn Duplex>, EndpointError>>,
        [url, app, key]: [&str; 3],
    ) -> Result<Self, EndpointError> {
        let ask = async {
            let mut client = Self {
                connection: Connection::open(transport.await?).await?,
                stream: 0,
                key: key.into(),
            };
            client.connection.set_chunk_size(CHUNK_SIZE);
            let version = concat!("FMLE/3.0 (compatible; Tympan/", env!("CARGO_PKG_VERSION"), ")");
            let about =
                json!({ "app": app, "type": "nonprivate", "flashVer": version, "tcUrl": url });
            client.ask(json!(["connect", 1, about]), |it| it.transaction == 1.0).await?;
            client.connection.command(0, &json!(["releaseStream", 2, null, key]));
            client.connection.command(0, &json!(["FCPublish", 3, null, key]));
            let created =
                client.ask(json!(["createStream", 4, null]), |it| it.transaction == 4.0).await?;
            client.stream = created[1].as_f64().unwrap_or(1.0) as u32;
            client
                .ask(json!(["publish", 5, null, key, "live"]), |it| it.name == "onStatus")
                .await?;
            Ok(client)
        };
        timeout(PATIENCE, ask)
            .await
            .map_err(|_| format!("the server has not answered in {PATIENCE:?}"))?
    }

    async fn ask(
        &mut self,
        command: Value,
        is_answer: impl Fn(&Command) -> bool,
    ) -> Result<Value, EndpointError> {
        self.connection.command(self.stream, &command);
        loop {
            let answer = self.next_command().await?;
            if is_answer(&answer) {
                return Ok(answer.arguments);
            }
        }
    }

    /// The server's next word, unless that is a refusal. Safe to cancel.
    pub(crate) async fn next_command(&mut self) -> Result<Command, EndpointError> {
        loop {
            let message =
                self.connection.next().await?.ok_or("the server closed the connection")?;
            let Some(command) = Command::of(&message) else { continue };
            let status = &command.arguments[1];
            // Many servers do not know the two commands before `createStream`.
            if [2.0, 3.0].contains(&command.transaction)
                || command.name != "_error" && status["level"] != "error"
            {
                return Ok(command);
            }
            let words = ["code", "description"].map(|it| status[it].as_str().unwrap_or_default());
            return Err(format!(
                "the server refuses the stream: {:.200}",
                self.without_key(&words.join(" ")).trim()
            )
            .into());
        }
    }

    /// Servers quote the key, with its query or without.
    fn without_key(&self, text: &str) -> String {
        let parts = self.key.split(['?', '&', '=', '/']).filter(|part| part.len() > 2);
        parts.fold(text.replace(char::is_control, " "), |text, part| text.replace(part, "…"))
    }

    pub(crate) fn send(&mut self, message: Message) {
        self.connection.send(&Message { stream: self.stream, ..message });
    }

    pub(crate) async fn close(mut self) {
        self.connection.command(0, &json!(["FCUnpublish", 6, null, self.key]));
        self.connection.command(0, &json!(["deleteStream", 7, null, self.stream]));
        self.connection.close().await;
    }
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
