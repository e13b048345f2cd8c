//! Makes one progressive picture of two fields.

use crate::{Plane, VideoFrame};

/// Keeps the field that is shown first. The other one's lines stay where the picture is still, and
/// give way to the mean of their neighbours as far as it has moved since the picture before.
pub(super) fn deinterlace(
    picture: &VideoFrame,
    before: Option<&VideoFrame>,
    is_top_first: bool,
) -> VideoFrame {
    let before = before.filter(|before| before.area() == picture.area());
    let mut whole = picture.clone();
    for plane in Plane::ALL {
        let (width, height) = picture.plane_size(plane);
        let (now, then, out) =
            (picture.plane(plane), before.map(|it| it.plane(plane)), whole.plane_mut(plane));
        for y in (usize::from(is_top_first)..height).step_by(2).filter(|_| height > 1) {
            let (above, below) = (y.abs_diff(1), if y + 1 < height { y + 1 } else { y - 1 });
            for x in 0..width {
                let [above, own, below] = [above, y, below].map(|row| row * width + x);
                let motion = then.map_or(u8::MAX, |then| {
                    let [above, own, below] =
                        [above, own, below].map(|at| now[at].abs_diff(then[at]));
                    own.max(above.midpoint(below))
                });
                let mean = now[above].midpoint(now[below]);
                out[own] =
                    mean.clamp(now[own].saturating_sub(motion), now[own].saturating_add(motion));
            }
        }
    }
    whole
}
