//! AMF0, in which commands are written, as JSON values.

use bytes::{Buf, BufMut};
use serde_json::{Map, Value};

const NUMBER: u8 = 0;
const BOOLEAN: u8 = 1;
const STRING: u8 = 2;
const OBJECT: u8 = 3;
const NULL: u8 = 5;
const UNDEFINED: u8 = 6;
const ECMA_ARRAY: u8 = 8;
const OBJECT_END: u8 = 9;
const STRICT_ARRAY: u8 = 10;
const DATE: u8 = 11;
const LONG_STRING: u8 = 12;

const MAX_DEPTH: usize = 8;
/// A command has a few hundred bytes, and each byte may become a value of 32.
const MAX_SIZE: usize = 64 << 10;

/// The values in a message, as far as they can be read.
pub(crate) fn read(data: &[u8]) -> Vec<Value> {
    let mut data = &data[..data.len().min(MAX_SIZE)];
    std::iter::from_fn(|| value(&mut data, MAX_DEPTH)).collect()
}

fn value(data: &mut &[u8], depth: usize) -> Option<Value> {
    let depth = depth.checked_sub(1)?;
    Some(match data.try_get_u8().ok()? {
        NUMBER => data.try_get_f64().ok()?.into(),
        BOOLEAN => (data.try_get_u8().ok()? != 0).into(),
        STRING => text(data, 2)?.into(),
        LONG_STRING => text(data, 4)?.into(),
        NULL | UNDEFINED => Value::Null,
        DATE => data.split_off(..10).map(|_| Value::Null)?,
        STRICT_ARRAY => {
            (0..data.try_get_u32().ok()?).map(|_| value(data, depth)).collect::<Option<_>>()?
        }
        marker @ (OBJECT | ECMA_ARRAY) => {
            data.split_off(..if marker == OBJECT { 0 } else { 4 })?;
            let mut fields = Map::new();
            while !data.starts_with(&[0, 0, OBJECT_END]) {
                fields.insert(text(data, 2)?, value(data, depth)?);
            }
            data.advance(3);
            fields.into()
        }
        _ => return None,
    })
}

fn text(data: &mut &[u8], length_bytes: usize) -> Option<String> {
    let length = data.try_get_uint(length_bytes).ok()?;
    Some(String::from_utf8_lossy(data.split_off(..length as usize)?).into_owned())
}

/// The members of a JSON array, one after the other.
pub(crate) fn write(values: &Value) -> Vec<u8> {
    let mut out = Vec::new();
    values.as_array().into_iter().flatten().for_each(|value| put(&mut out, value));
    out
}

fn put(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => out.put_u8(NULL),
        Value::Bool(flag) => out.extend([BOOLEAN, u8::from(*flag)]),
        Value::Number(number) => {
            out.put_u8(NUMBER);
            out.put_f64(number.as_f64().unwrap_or_default());
        }
        Value::String(text) => {
            out.put_u8(STRING);
            put_text(out, text);
        }
        Value::Array(values) => {
            out.put_u8(STRICT_ARRAY);
            out.put_u32(values.len() as u32);
            values.iter().for_each(|value| put(out, value));
        }
        Value::Object(fields) => {
            out.put_u8(OBJECT);
            for (name, value) in fields {
                put_text(out, name);
                put(out, value);
            }
            out.extend([0, 0, OBJECT_END]);
        }
    }
}

fn put_text(out: &mut Vec<u8>, text: &str) {
    let text = &text[..text.floor_char_boundary(u16::MAX.into())];
    out.put_u16(text.len() as u16);
    out.put_slice(text.as_bytes());
}
