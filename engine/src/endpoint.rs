//! The trait that everything in a room implements.

use std::any::{Any, TypeId, type_name};
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use serde_json::Value;

use crate::{Codec, Context, EndpointError, EndpointId, Format, Identity, Role};

/// Something in a room: it publishes tracks, reads those of others, or both.
///
/// An error or a panic removes the endpoint and its tracks, and nothing else.
pub trait Endpoint: Send + 'static {
    /// Does the endpoint's work, on a task of its own. The endpoint leaves the room on return.
    ///
    /// When it is removed, [`Context::next_event`] gives `None`, its readers end after what was
    /// already written, and it has a few seconds to finish before the future is dropped. Work
    /// that blocks, such as coding or writing to disk, belongs on another thread.
    fn run(self, room: Context) -> impl Future<Output = Result<(), EndpointError>> + Send;

    /// What sort of endpoint this is, such as `"hls"`. The default is the name of the type.
    fn kind(&self) -> &str {
        let path = type_name::<Self>().split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or(path)
    }

    /// The metadata with which the endpoint joins.
    fn metadata(&self) -> Value {
        Value::Null
    }

    /// The conversions that this endpoint makes for others, best first. It is asked for each
    /// with [`Event::ConversionWanted`](crate::Event::ConversionWanted).
    fn conversions(&self) -> Vec<Conversion> {
        Vec::new()
    }

    /// The names under which it is in audiences. The default is its id.
    fn identity(&self) -> Identity {
        Identity::Id
    }

    /// What it is to the people in the room.
    fn role(&self) -> Role {
        Role::Service
    }

    /// Whether it gets the events about other endpoints, besides those about tracks. A kind that
    /// comes by the thousand should say no, or each arrival costs as much as the room is large.
    fn follows_endpoints(&self) -> bool {
        true
    }
}

/// An endpoint that takes commands from the application and sends it notices, both through its
/// [`Handle`](crate::Handle).
pub trait Interactive: Endpoint {
    /// What the application sends. It arrives as an [`Event::Command`](crate::Event::Command).
    type Command: Send + 'static;
    /// What the endpoint passes to [`Context::notify`].
    type Notice: Clone + Send + Sync + 'static;
}

/// An offer to turn tracks into another format.
#[derive(Clone, Debug)]
pub struct Conversion {
    pub(crate) from: Vec<Codec>,
    pub(crate) to: Format,
    /// The names of the transcoded track's variants.
    pub(crate) variants: Vec<String>,
}

impl Conversion {
    /// Offers a transcoded track in the format `to` for any track in one of the codecs `from`.
    pub fn new(from: impl IntoIterator<Item = Codec>, to: Format) -> Self {
        let from = from.into_iter().filter(|codec| codec.kind() == to.kind()).collect();
        Self { from, to, variants: vec![String::new()] }
    }

    /// Gives the transcoded track a smaller variant for each of these names, after its first.
    #[must_use]
    pub fn ladder(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.variants.extend(names.into_iter().map(Into::into));
        if let [first, _, ..] = &mut self.variants[..] {
            *first = "full".into();
        }
        self
    }
}

/// An endpoint as others see it at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EndpointInfo {
    pub(crate) id: EndpointId,
    pub(crate) kind: Arc<str>,
    pub(crate) role: Role,
    pub(crate) metadata: Arc<Value>,
}

impl EndpointInfo {
    /// Its name in the room.
    pub fn id(&self) -> &EndpointId {
        &self.id
    }

    /// What sort of endpoint it is.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Its [role](Endpoint::role).
    pub fn role(&self) -> Role {
        self.role
    }

    /// What it, or the application, says about it.
    pub fn metadata(&self) -> &Value {
        &self.metadata
    }
}

/// How an endpoint's run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It returned without an error, by itself or when told to stop.
    Finished,
    /// It returned an error or panicked, for this reason.
    Crashed(String),
    /// It was told to stop and did not in time, so it was dropped.
    TimedOut,
}

type Run = Pin<Box<dyn Future<Output = Result<(), EndpointError>> + Send>>;

/// An endpoint of any type, for choosing one at run time.
pub struct BoxedEndpoint {
    pub(crate) type_id: TypeId,
    kind: String,
    metadata: Value,
    conversions: Vec<Conversion>,
    identity: Identity,
    role: Role,
    follows_endpoints: bool,
    pub(crate) audience: Option<Vec<EndpointId>>,
    run: Box<dyn FnOnce(Context) -> Run + Send>,
}

impl BoxedEndpoint {
    /// Hides the type of `endpoint`. [`Engine::endpoint`](crate::Engine::endpoint) still finds
    /// it by that type.
    pub fn new<E: Endpoint>(endpoint: E) -> Self {
        let already_boxed = (&endpoint as &dyn Any).downcast_ref::<Self>();
        Self {
            type_id: already_boxed.map_or(TypeId::of::<E>(), |boxed| boxed.type_id),
            kind: endpoint.kind().into(),
            metadata: endpoint.metadata(),
            conversions: endpoint.conversions(),
            identity: endpoint.identity(),
            role: endpoint.role(),
            follows_endpoints: endpoint.follows_endpoints(),
            audience: already_boxed.and_then(|boxed| boxed.audience.clone()),
            run: Box::new(|room| Box::pin(endpoint.run(room))),
        }
    }

    /// An endpoint whose [`run`](Endpoint::run) is this function.
    pub fn from_fn<F, R>(run: F) -> Self
    where
        F: FnOnce(Context) -> R + Send + 'static,
        R: Future<Output = Result<(), EndpointError>> + Send + 'static,
    {
        Self {
            type_id: TypeId::of::<Self>(),
            kind: "function".into(),
            metadata: Value::Null,
            conversions: Vec::new(),
            identity: Identity::Id,
            role: Role::Service,
            follows_endpoints: true,
            audience: None,
            run: Box::new(|room| Box::pin(run(room))),
        }
    }

    /// Keeps every track that it publishes within this [audience](crate::TrackSpec::audience).
    #[must_use]
    pub fn audience(self, endpoints: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self { audience: Some(endpoints.into_iter().map(Into::into).collect()), ..self }
    }
}

impl Endpoint for BoxedEndpoint {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        (self.run)(room).await
    }

    fn kind(&self) -> &str {
        &self.kind
    }

    fn metadata(&self) -> Value {
        self.metadata.clone()
    }

    fn conversions(&self) -> Vec<Conversion> {
        self.conversions.clone()
    }

    fn identity(&self) -> Identity {
        self.identity.clone()
    }

    fn role(&self) -> Role {
        self.role
    }

    fn follows_endpoints(&self) -> bool {
        self.follows_endpoints
    }
}

impl fmt::Debug for BoxedEndpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoxedEndpoint").field("kind", &self.kind).finish_non_exhaustive()
    }
}
