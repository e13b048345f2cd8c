//! Serving a file, whole or by the range that a player asks for.

use std::io::{self, SeekFrom};
use std::ops::Range;
use std::path::Path;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_range::{HttpRange, HttpRangeParseError};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use super::ApiError;

const READ_SIZE: usize = 256 << 10;

/// Serves no more than the first `limit` bytes of the file.
pub(crate) async fn reply(
    path: &Path,
    limit: u64,
    content_type: &'static str,
    request: &HeaderMap,
) -> io::Result<Response> {
    let mut file = File::open(path).await?;
    let length = file.metadata().await?.len().min(limit);
    // No validator is ever sent, so none can match.
    let asked = request.get(header::RANGE).filter(|_| !request.contains_key(header::IF_RANGE));
    let asked = asked.map(|range| HttpRange::parse_bytes(range.as_bytes(), length));
    // One that is malformed, or lists several ranges, may be ignored (RFC 9110 §14.2).
    let asked = match asked.as_ref().map(|ranges| ranges.as_deref()) {
        Some(Ok([one])) => Some(one.start..one.start + one.length),
        Some(Err(HttpRangeParseError::NoOverlap)) => Some(0..0),
        _ => None,
    };
    if asked.as_ref().is_some_and(Range::is_empty) {
        let reason = format!("the file has {length} bytes");
        let refusal = ApiError::new(StatusCode::RANGE_NOT_SATISFIABLE, reason);
        return Ok(
            ([(header::CONTENT_RANGE, format!("bytes */{length}"))], refusal).into_response()
        );
    }
    let Range { start, end } = asked.clone().unwrap_or(0..length);
    file.seek(SeekFrom::Start(start)).await?;
    let body = Body::from_stream(ReaderStream::with_capacity(file.take(end - start), READ_SIZE));
    let headers = [
        (header::CONTENT_TYPE, content_type.to_owned()),
        (header::CONTENT_LENGTH, (end - start).to_string()),
        (header::ACCEPT_RANGES, "bytes".to_owned()),
    ];
    let status = if asked.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    let part =
        asked.map(|_| [(header::CONTENT_RANGE, format!("bytes {start}-{}/{length}", end - 1))]);
    Ok((status, headers, part, body).into_response())
}
