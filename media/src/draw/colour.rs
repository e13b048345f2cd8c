//! Colours, and what they are in a picture's planes.

use std::str::FromStr;

use crate::{Error, Matrix};

/// A colour to draw with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Colour {
    rgb: [u8; 3],
    pub(super) opacity: u8,
}

impl Colour {
    /// Black.
    pub const BLACK: Self = Self::rgb(0, 0, 0);
    /// White.
    pub const WHITE: Self = Self::rgb(255, 255, 255);

    /// An opaque colour of this much red, green and blue.
    pub const fn rgb(red: u8, green: u8, blue: u8) -> Self {
        Self { rgb: [red, green, blue], opacity: u8::MAX }
    }

    /// Lets what is below show through: all of it at 0, and none at 255.
    #[must_use]
    pub const fn with_opacity(self, opacity: u8) -> Self {
        Self { opacity, ..self }
    }

    pub(super) fn yuv(self, matrix: Matrix) -> [u8; 3] {
        let [y, u, v] = to_yuv(self.rgb.map(|part| f32::from(part) / 255.0), matrix);
        [16.0 + y, 128.0 + u, 128.0 + v].map(|value| value.round() as u8)
    }
}

/// As in CSS: `#rrggbb`, or `#rrggbbaa` with its opacity.
impl FromStr for Colour {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits =
            text.strip_prefix('#').filter(|it| it.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let [red, green, blue, opacity] = match digits
            .map(|it| (it.len(), u32::from_str_radix(it, 16)))
        {
            Some((6, Ok(number))) => (number << 8 | 0xff).to_be_bytes(),
            Some((8, Ok(number))) => number.to_be_bytes(),
            _ => return Err(Error::Unsupported("a colour must be #rrggbb or #rrggbbaa".into())),
        };
        Ok(Self::rgb(red, green, blue).with_opacity(opacity))
    }
}

/// The shares of red, green and blue in brightness. Video that does not say is taken for BT.601.
pub(crate) fn weights(matrix: Matrix) -> [f32; 3] {
    match matrix {
        Matrix::Unstated | Matrix::Bt601 => [0.299, 0.587, 0.114],
        Matrix::Bt709 => [0.2126, 0.7152, 0.0722],
        Matrix::Bt2020 => [0.2627, 0.678, 0.0593],
    }
}

/// How far each plane is from its value for black, for red, green and blue from 0 to 1.
pub(crate) fn to_yuv([red, green, blue]: [f32; 3], matrix: Matrix) -> [f32; 3] {
    let [of_red, of_green, of_blue] = weights(matrix);
    let y = of_red * red + of_green * green + of_blue * blue;
    [219.0 * y, 112.0 * (blue - y) / (1.0 - of_blue), 112.0 * (red - y) / (1.0 - of_red)]
}
