//! Turning a picture by any angle.

use tympan_media::{Plane, VideoFrame};

/// `picture` turned clockwise about its centre. As in FFmpeg, it keeps its size and gets black corners.
pub(super) fn tilted(picture: &VideoFrame, degrees: f64) -> VideoFrame {
    let (sine, cosine) = (degrees.to_radians() as f32).sin_cos();
    let mut turned = VideoFrame::black(picture.width(), picture.height(), picture.time())
        .with_matrix(picture.matrix());
    for plane in Plane::ALL {
        let (from, (width, height)) = (picture.plane(plane), picture.plane_size(plane));
        let (mid_x, mid_y) = ((width - 1) as f32 / 2.0, (height - 1) as f32 / 2.0);
        let at = |x: usize, y: usize| f32::from(from[y.min(height - 1) * width + x.min(width - 1)]);
        for (row, pixels) in turned.plane_mut(plane).chunks_exact_mut(width).enumerate() {
            for (column, pixel) in pixels.iter_mut().enumerate() {
                let (right, down) = (column as f32 - mid_x, row as f32 - mid_y);
                let x = mid_x + right * cosine + down * sine;
                let y = mid_y - right * sine + down * cosine;
                if (0.0..width as f32).contains(&x) && (0.0..height as f32).contains(&y) {
                    let (left, top) = (x as usize, y as usize);
                    let across = |top| blend(at(left, top), at(left + 1, top), x.fract());
                    *pixel = blend(across(top), across(top + 1), y.fract()).round() as u8;
                }
            }
        }
    }
    turned
}

fn blend(from: f32, to: f32, share: f32) -> f32 {
    from + (to - from) * share
}
