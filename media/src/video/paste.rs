//! Puts pixels into a part of a picture. The parts begin at even numbers.

use crate::draw::colour::{to_yuv, weights};
use crate::{Matrix, Plane, Rect, VideoFrame};

/// Copies the `visible` part of `picture`, which lies at `area`.
pub(super) fn copy(picture: &VideoFrame, canvas: &mut VideoFrame, area: Rect, visible: Rect) {
    for plane in Plane::ALL {
        let hidden = [visible.x.abs_diff(area.x), visible.y.abs_diff(area.y)];
        let [left, top] = hidden.map(|pixels| pixels as usize >> u8::from(plane != Plane::Y));
        for (to, from) in canvas.rows_mut(plane, visible).zip(picture.rows(plane).skip(top)) {
            to.copy_from_slice(&from[left..][..to.len()]);
        }
    }
}

pub(super) fn can_halve(picture: &VideoFrame, area: Rect) -> bool {
    let is_half = |whole: u32, half| whole.is_multiple_of(4) && whole / 2 == half;
    is_half(picture.width(), area.width) && is_half(picture.height(), area.height)
}

/// Averages each square of four. A grid mostly needs just this, and a general scaler takes several
/// times as long.
pub(super) fn halved(picture: &VideoFrame, canvas: &mut VideoFrame, area: Rect) {
    let sum = |pair: &[u8; 2]| {
        // As one word, which compilers turn into vector code.
        let word = u16::from_ne_bytes(*pair);
        (word & 0xff) + (word >> 8)
    };
    for plane in Plane::ALL {
        let mut rows = picture.rows(plane);
        for to in canvas.rows_mut(plane, area) {
            let (Some(upper), Some(lower)) = (rows.next(), rows.next()) else { break };
            let squares = upper.as_chunks().0.iter().zip(lower.as_chunks().0);
            for (pixel, (upper, lower)) in to.iter_mut().zip(squares) {
                *pixel = ((sum(upper) + sum(lower) + 2) >> 2) as u8;
            }
        }
    }
}

/// The same colours by the matrix of BT.601.
pub(super) fn in_bt601(picture: &VideoFrame) -> VideoFrame {
    let mut converted = picture.clone().with_matrix(Matrix::Bt601);
    recolour(&mut converted, picture.area(), picture.matrix());
    converted
}

/// Turns the pixels of `area`, which were made by the matrix `from`, into those of the canvas.
pub(super) fn recolour(canvas: &mut VideoFrame, area: Rect, from: Matrix) {
    let ([of_red, of_green, of_blue], to) = (weights(from), canvas.matrix());
    if weights(from) == weights(to) {
        return;
    }
    // What one step of U, and one of V, adds to each plane, in 128ths. The sums fit 16 bits.
    let (blue, red) = ((1.0 - of_blue) / 112.0, (1.0 - of_red) / 112.0);
    let steps = [[0.0, -blue * of_blue / of_green, blue], [red, -red * of_red / of_green, 0.0]];
    let [by_u, by_v] = steps.map(|rgb| to_yuv(rgb, to).map(|step| (step * 128.0).round() as i16));

    let centred = |plane| -> Vec<i16> {
        let rows = canvas.rows(plane).skip(area.y as usize / 2).take(area.halved().height as usize);
        let columns = area.x as usize / 2..area.halved().right() as usize;
        let mut values = Vec::new();
        rows.for_each(|row| {
            values.extend(row[columns.clone()].iter().map(|v| i16::from(*v) - 128))
        });
        values
    };
    let (u, v, width) = (centred(Plane::U), centred(Plane::V), area.halved().width as usize);
    for (index, plane) in Plane::ALL.into_iter().enumerate() {
        let share = |(u, v): (&i16, &i16)| (u * by_u[index] + v * by_v[index] + 64) >> 7;
        for (y, row) in canvas.rows_mut(plane, area).enumerate() {
            let start = width * if plane == Plane::Y { y / 2 } else { y };
            let shares = u[start..][..width].iter().zip(&v[start..][..width]).map(share);
            if plane == Plane::Y {
                for (pair, share) in row.as_chunks_mut::<2>().0.iter_mut().zip(shares) {
                    *pair = pair.map(|pixel| (i16::from(pixel) + share).clamp(0, 255) as u8);
                }
            } else {
                for (pixel, share) in row.iter_mut().zip(shares) {
                    *pixel = (128 + share).clamp(0, 255) as u8;
                }
            }
        }
    }
}
