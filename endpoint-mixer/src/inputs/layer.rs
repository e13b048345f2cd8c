//! Which simulcast layer to decode.

use tympan_engine::{Track, Variant, VariantId};
use tympan_media::Rect;

/// The smallest layer that need not be enlarged for `area`, or else the largest. `None` if no layer
/// flows, or would for a reader.
pub(super) fn for_area(track: &Track, area: Rect) -> Option<VariantId> {
    let available = track.variants().iter().filter(|variant| variant.is_available());
    let best = available.min_by_key(|variant| {
        let (width, height) = upright_size(variant).unwrap_or_default();
        let pixels = i128::from(width) * i128::from(height);
        if width >= area.width || height >= area.height { (false, pixels) } else { (true, -pixels) }
    });
    best.map(Variant::id)
}

/// The size of the largest layer that flows, or else of the first.
pub(super) fn largest_size(track: &Track) -> Option<(u32, u32)> {
    let layer = for_area(track, Rect::new(0, 0, u32::MAX, u32::MAX)).unwrap_or_default();
    upright_size(&track.variants()[layer.0])
}

fn upright_size(variant: &Variant) -> Option<(u32, u32)> {
    let format = variant.format();
    (format.width > 0 && format.height > 0).then(|| format.upright_size())
}
