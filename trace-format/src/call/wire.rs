//! Numbers as bytes.

/// Appends `value` seven bits at a time, lowest first, with the top bit set on all bytes but the last.
#[inline(always)]
pub fn put_number(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Takes a number that [`put_number`] wrote off the front of `input`.
#[inline(always)]
pub fn take_number(input: &mut &[u8]) -> Option<u64> {
    if let Some((&byte, rest)) = input.split_first().filter(|(byte, _)| **byte < 0x80) {
        *input = rest;
        return Some(byte.into());
    }
    let mut value = 0;
    for (at, &byte) in input.iter().enumerate().take(10) {
        value |= u64::from(byte & 0x7f) << (7 * at);
        if byte < 0x80 {
            *input = &input[at + 1..];
            return Some(value);
        }
    }
    None
}

/// Takes `N` bytes off the front of `input`.
#[inline(always)]
pub fn take_array<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(*head)
}

/// Takes `len` bytes off the front of `input`.
#[inline(always)]
pub fn take_bytes<'a>(input: &mut &'a [u8], len: usize) -> Option<&'a [u8]> {
    input.split_off(..len)
}
