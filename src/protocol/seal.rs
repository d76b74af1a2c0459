//! The envelope of a control message, and the key that authenticates it.
//!
//! On the wire: `CF`, the format's version, the body, and the first 16 bytes of a keyed BLAKE3 hash of all
//! that. Without a key the hash is keyed with a public constant and is only a checksum.

/// The most bytes in a message: one datagram on any IPv6 path, and one burst's payload.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1200;
const HEAD: [u8; 3] = [b'C', b'F', 1];
const TAG_BYTES: usize = 16;
pub(super) const MAX_BODY_BYTES: usize = MAX_MESSAGE_BYTES - HEAD.len() - TAG_BYTES;

/// What a network's nodes authenticate their messages with. It cannot be printed.
#[derive(Clone)]
pub(crate) struct Key([u8; 32]);

/// Why a message was not opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unopened {
    Malformed,
    WrongKey,
}

impl Key {
    pub fn from_secret(secret: &[u8; 32]) -> Self {
        Self(blake3::derive_key("cfosync control message 1", secret))
    }

    /// The key of networks that run with `--no-auth`.
    pub fn public() -> Self {
        Self(blake3::derive_key("cfosync control message 1, no authentication", &[]))
    }

    /// A key for another `purpose`, which tells nothing about this one.
    #[cfg(feature = "zenoh")]
    pub fn derive(&self, purpose: &'static str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.0)
    }

    pub(super) fn seal(&self, body: &[u8]) -> Vec<u8> {
        let mut sealed = [&HEAD, body].concat();
        let tag = blake3::keyed_hash(&self.0, &sealed);
        sealed.extend_from_slice(&tag.as_bytes()[..TAG_BYTES]);
        sealed
    }

    pub(super) fn open<'a>(&self, sealed: &'a [u8]) -> Result<&'a [u8], Unopened> {
        if sealed.len() > MAX_MESSAGE_BYTES {
            return Err(Unopened::Malformed);
        }
        let (covered, tag) = sealed.split_last_chunk::<TAG_BYTES>().ok_or(Unopened::Malformed)?;
        let body = covered.strip_prefix(&HEAD).ok_or(Unopened::Malformed)?;
        // blake3 compares whole hashes in constant time, so the tag is padded with the expected rest.
        let expected = blake3::keyed_hash(&self.0, covered);
        let mut given = *expected.as_bytes();
        given[..TAG_BYTES].copy_from_slice(tag);
        if expected == given { Ok(body) } else { Err(Unopened::WrongKey) }
    }
}
