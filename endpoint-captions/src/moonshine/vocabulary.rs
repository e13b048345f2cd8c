//! Tokens as text.

use std::collections::HashMap;
use std::path::Path;

use serde::Deserialize;
use tympan_models::Fault;

use super::builder::read_json;

pub(super) const TOKENIZER: &str = "tokenizer.json";

/// The bytes of each token. The `tokenizers` crate would bring an encoder and its regex engine for this table.
pub(super) struct Vocabulary(HashMap<i64, Vec<u8>>);

impl Vocabulary {
    pub(super) fn read(folder: &Path) -> Result<Self, Fault> {
        #[derive(Deserialize)]
        struct Tokenizer {
            model: Pieces,
        }
        #[derive(Deserialize)]
        struct Pieces {
            vocab: HashMap<String, i64>,
        }
        let Tokenizer { model } = read_json(folder, TOKENIZER)?;
        Ok(Self(model.vocab.into_iter().map(|(piece, token)| (token, bytes_of(&piece))).collect()))
    }

    pub(super) fn text_of(&self, tokens: &[i64]) -> String {
        let bytes = tokens.iter().filter_map(|token| self.0.get(token)).flatten();
        String::from_utf8_lossy(&Vec::from_iter(bytes.copied())).into_owned()
    }
}

/// SentencePiece writes a space as `▁`, and a byte that has no piece as `<0xC3>`.
fn bytes_of(piece: &str) -> Vec<u8> {
    match piece.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) {
        Some(special) => Vec::from_iter(
            special.strip_prefix("0x").and_then(|hex| u8::from_str_radix(hex, 16).ok()),
        ),
        None => piece.replace('▁', " ").into(),
    }
}
