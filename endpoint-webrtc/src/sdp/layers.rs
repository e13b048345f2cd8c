//! The simulcast layers of a section, and the rids that name them.

use std::collections::BTreeSet;

use super::{Role, Section, is_named, join, unusable};
use crate::OfferError;

const MAX_LAYERS: usize = 4;
/// The most that an RTP header can carry (RFC 8852 §3), which also allows only letters and digits.
const MAX_RID: usize = 255;
/// The stack tells packets apart by this many characters of their rid.
const SIGNIFICANT: usize = 8;

/// The rids among a section's lines, in their order.
pub(crate) fn rids<'a>(lines: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    lines.into_iter().filter_map(|line| line.strip_prefix("a=rid:")?.split(' ').next()).collect()
}

/// Leaves the dependency descriptor in an answer only where we receive AV1 or H.264. VP8 and VP9
/// name their layers themselves, and a browser that may send it takes them out of VP8's payload.
pub(crate) fn limit_dependency_descriptor(answer: &str) -> String {
    let lines: Vec<_> = answer.lines().collect();
    let sections = lines.chunk_by(|_, next| !next.starts_with("m=")).map(|section| {
        let first = section[0].split(' ').nth(3).unwrap_or_default();
        let is_read = section.contains(&"a=recvonly")
            && ["AV1", "H264"].iter().any(|codec| is_named(section, first, codec));
        let is_other = |line: &&str| !line.ends_with("#dependency-descriptor-rtp-header-extension");
        join(section.iter().copied().filter(|line| is_read || is_other(line)))
    });
    sections.collect()
}

pub(super) fn check(section: &Section) -> Result<(), OfferError> {
    // The stack keeps a stream for each of these, and walks them all for every packet.
    let rids = rids(section.lines.iter().copied());
    let listed = section.lines.iter().filter(|line| line.starts_with("a=simulcast:"));
    if rids.len().max(listed.flat_map(|line| line.split([';', ','])).count()) > MAX_LAYERS {
        return Err(unusable(&format!("a track has more than {MAX_LAYERS} layers")));
    }
    if section.ssrcs().collect::<BTreeSet<_>>().len() > 3 * MAX_LAYERS {
        return Err(unusable("a track has more SSRCs than its layers can use"));
    }
    if section.serves(Role::Publisher) { check_names(&rids) } else { Ok(()) }
}

fn check_names(rids: &[&str]) -> Result<(), OfferError> {
    for (index, rid) in rids.iter().enumerate() {
        if !(1..=MAX_RID).contains(&rid.len()) || !rid.bytes().all(|b| b.is_ascii_alphanumeric()) {
            let why =
                format!("the rid \"{rid:.MAX_RID$}\" is not 1 to {MAX_RID} letters or digits");
            return Err(unusable(&why));
        }
        let is_alike =
            |other: &&&str| other.bytes().take(SIGNIFICANT).eq(rid.bytes().take(SIGNIFICANT));
        if let Some(other) = rids[..index].iter().find(is_alike) {
            return Err(unusable(&format!(
                "the rids {other:?} and {rid:?} must differ in their first {SIGNIFICANT} characters"
            )));
        }
    }
    Ok(())
}
