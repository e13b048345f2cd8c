//! Recordings as one MP4, or as HLS.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use axum::body::{Body, Bytes};
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tympan::export::hls::{self, Resource, Segment};
use tympan::export::{Error, Export};
use tympan::recording::Timeline;

use super::request::Names;
use super::spans::Wanted;
use super::{ApiError, recordings};
use crate::dates;
use crate::services::Services;

/// Each takes tens of megabytes, for as long as its client reads.
static EXPORTS: Semaphore = Semaphore::const_new(16);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const MP4: &str = "video/mp4";

/// Fetch a time range as one MP4
#[utoipa::path(
    get, path = "/recordings/{room}/clip.mp4", operation_id = "fetchClip", tag = "recordings",
    params(Wanted), responses((status = OK, description = "Across pieces and recordings", content_type = "video/mp4"))
)]
pub(super) async fn mp4(
    State(services): State<Services>,
    Names(room): Names<String>,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let range = wanted.range_with_start()?;
    let timeline = wanted.timeline(&services, &room, range.clone()).await?;
    if timeline.spans().is_empty() {
        return Err(nothing_in(&range, &services, &room, &wanted).await);
    }
    send(Export::clip(timeline), room).await
}

/// Fetch a whole recording as one MP4
#[utoipa::path(
    get, path = "/recordings/{room}/{id}/export.mp4", operation_id = "fetchExport", tag = "recordings",
    params(Wanted), responses((status = OK, description = "As `tympan export` makes it", content_type = "video/mp4"))
)]
pub(super) async fn export(
    State(services): State<Services>,
    Names((room, id)): Names<(String, String)>,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let (range, recording) = (wanted.range()?, recordings::open(&services, &room, &id).await?);
    let export = match range == dates::all_time() {
        true => Export::new(recording),
        false => Export::clip(Timeline::new([recording]).within(range)),
    };
    let export =
        if wanted.endpoint.is_empty() { export } else { export.endpoints(wanted.endpoint) };
    send(export, room).await
}

/// Play a time range as HLS
#[utoipa::path(
    get, path = "/recordings/{room}/clip.m3u8", operation_id = "playClip", tag = "recordings",
    params(Wanted), responses((status = OK, description = "Live while the range is being recorded", content_type = "application/vnd.apple.mpegurl"))
)]
pub(super) async fn playlist(
    State(services): State<Services>,
    Names(room): Names<String>,
    RawQuery(query): RawQuery,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let range = wanted.range_with_start()?;
    let timeline = wanted.timeline(&services, &room, range.clone()).await?;
    if timeline.spans().is_empty() {
        return Err(nothing_in(&range, &services, &room, &wanted).await);
    }
    // They are handed on as they came. Only a quotation mark could end a playlist's attribute.
    let pairs = query.iter().flat_map(|it| it.split('&')).filter(|it| it.starts_with("endpoint="));
    let endpoints: String = pairs.map(|pair| format!("&{}", pair.replace('"', "%22"))).collect();
    let uri = |resource: Resource<'_>| match resource {
        Resource::Init(segment) => format!("clip-init.mp4?segment={segment}{endpoints}"),
        Resource::Media(segment) => format!("clip.m4s?segment={segment}{endpoints}"),
    };
    let _turn = turn().await?;
    let text = hls::playlist(timeline, range.end, uri).await?;
    Ok(([(CONTENT_TYPE, "application/vnd.apple.mpegurl"), (CACHE_CONTROL, "no-store")], text)
        .into_response())
}

/// Fetch an init segment that a playlist names
#[utoipa::path(
    get, path = "/recordings/{room}/clip-init.mp4", operation_id = "fetchClipInit", tag = "recordings",
    responses((status = OK, description = "Made on request", content_type = "video/mp4"))
)]
pub(super) async fn init(
    State(services): State<Services>,
    Names(room): Names<String>,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let (segment, timeline, _turn) = named_segment(&services, &room, &wanted).await?;
    Ok(([(CONTENT_TYPE, MP4)], segment.init(&timeline).await?).into_response())
}

/// Fetch a media segment that a playlist names
#[utoipa::path(
    get, path = "/recordings/{room}/clip.m4s", operation_id = "fetchClipSegment", tag = "recordings",
    responses((status = OK, description = "Made on request", content_type = "video/mp4"))
)]
pub(super) async fn media(
    State(services): State<Services>,
    Names(room): Names<String>,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let (segment, timeline, _turn) = named_segment(&services, &room, &wanted).await?;
    Ok(([(CONTENT_TYPE, MP4)], segment.media(&timeline).await?).into_response())
}

async fn named_segment(
    services: &Services,
    room: &str,
    wanted: &Wanted,
) -> Result<(Segment, Timeline, SemaphorePermit<'static>), ApiError> {
    let name = wanted.segment.as_deref().unwrap_or_default();
    let segment: Segment = name.parse().map_err(|error| ApiError::bad_field("segment", error))?;
    let timeline = wanted.timeline(services, room, segment.range()).await?;
    Ok((segment, timeline, turn().await?))
}

async fn turn() -> Result<SemaphorePermit<'static>, ApiError> {
    let turn = timeout(LONGEST_WAIT, EXPORTS.acquire()).await.ok().and_then(Result::ok);
    turn.ok_or_else(|| {
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "too many clips are being made")
    })
}

/// A failure on the way breaks the reply off, so that no client takes half a file for the whole.
async fn send(export: Export, room: String) -> Result<Response, ApiError> {
    let turn = turn().await?;
    let download = export.download().await?;
    let length = download.size().map(|size| [(CONTENT_LENGTH, size)]);
    let warn = move |warning: &str| tracing::warn!(room, "a clip is incomplete: {warning}");
    // All that a whole file lacks is known by now, and its reply ends with its last byte.
    let told = download.warnings().iter().inspect(|it| warn(it)).count();
    let chunks = futures::stream::try_unfold(
        (download, warn, turn),
        move |(mut download, warn, turn)| async move {
            let next: Option<Bytes> =
                download.next().await.inspect_err(|error| warn(&error.to_string()))?;
            if next.is_none() {
                download.warnings().iter().skip(told).for_each(|it| warn(it));
            }
            Ok::<_, Error>(next.map(|bytes| (bytes, (download, warn, turn))))
        },
    );
    Ok(([(CONTENT_TYPE, MP4)], length, Body::from_stream(chunks)).into_response())
}

async fn nothing_in(
    range: &Range<SystemTime>,
    services: &Services,
    room: &str,
    wanted: &Wanted,
) -> ApiError {
    let all = match Wanted::default().timeline(services, room, dates::all_time()).await {
        Ok(all) => all,
        Err(error) => return error,
    };
    let recorded = all.endpoints();
    if let Some(id) = wanted.endpoint.iter().find(|id| !recorded.contains(id.as_str())) {
        let reason = format!("nothing has been recorded of {id:?}, only of {recorded:?}");
        return ApiError::new(StatusCode::NOT_FOUND, reason).blaming("endpoint");
    }
    let nearest = wanted.select(all).nearest(range);
    let mut refusal =
        ApiError::new(StatusCode::NOT_FOUND, dates::nothing_recorded(nearest.as_ref()));
    refusal.nearest = nearest.map(|span| Box::new((&span).into()));
    refusal
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::NoSuchEndpoint { .. } => {
                Self::new(StatusCode::NOT_FOUND, error).blaming("endpoint")
            }
            Error::Empty => Self::new(StatusCode::NOT_FOUND, error),
            _ => Self::new(StatusCode::INTERNAL_SERVER_ERROR, error),
        }
    }
}
