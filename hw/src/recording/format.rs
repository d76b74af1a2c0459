//! How one complex sample is stored, and the names that programs give to that.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

/// The type of I, and of Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    U8,
    I8,
    U16,
    I16,
    I24,
    U32,
    I32,
    F32,
    F64,
}

/// Each type's names, ours first. URH's `complex16` and `complex32` count I and Q together.
const NAMES: [(Number, &[&str]); 9] = [
    (Number::U8, &["cu8", "uc8", "complex16u"]),
    (Number::I8, &["cs8", "sc8", "c8", "ci8", "complex16s"]),
    (Number::U16, &["cu16", "complex32u"]),
    (Number::I16, &["cs16", "sc16", "c16", "ci16", "complex32s"]),
    (Number::I24, &["cs24"]),
    (Number::U32, &["cu32"]),
    (Number::I32, &["cs32", "sc32", "c32", "ci32"]),
    (Number::F32, &["cf32", "fc32", "cfile", "complex"]),
    (Number::F64, &["cf64", "fc64"]),
];

/// A sample format: I then Q, of one type and byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub(super) number: Number,
    pub(super) big_endian: bool,
}

impl Format {
    /// Signed 8-bit integers.
    pub const CS8: Self = Self::little_endian(Number::I8);
    /// Signed 16-bit integers.
    pub const CS16: Self = Self::little_endian(Number::I16);
    /// 32-bit floats.
    pub const CF32: Self = Self::little_endian(Number::F32);

    pub(super) const fn little_endian(number: Number) -> Self {
        Self { number, big_endian: false }
    }

    /// The format that a raw file's name states, if it states one for sure.
    pub fn of_path(path: &Path) -> Option<Self> {
        match super::name::extension(path).as_str() {
            "raw" => super::name::is_gqrx(path).then_some(Self::CF32),
            extension => extension.parse().ok(),
        }
    }

    /// Bytes in one complex sample.
    pub fn sample_bytes(self) -> usize {
        match self.number {
            Number::U8 | Number::I8 => 2,
            Number::U16 | Number::I16 => 4,
            Number::I24 => 6,
            Number::U32 | Number::I32 | Number::F32 => 8,
            Number::F64 => 16,
        }
    }

    pub(super) fn is_float(self) -> bool {
        matches!(self.number, Number::F32 | Number::F64)
    }

    /// SigMF's `core:datatype`.
    pub(super) fn sigmf_datatype(self) -> String {
        let order = if self.big_endian || self.sample_bytes() == 2 { "" } else { "_le" };
        format!("{self}{order}").replace("cs", "ci")
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, names) = NAMES.iter().find(|(number, _)| *number == self.number).ok_or(fmt::Error)?;
        write!(f, "{}{}", names[0], if self.big_endian { "_be" } else { "" })
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let name = lower.strip_suffix("_be").or_else(|| lower.strip_suffix("_le")).unwrap_or(&lower);
        let Some(&(number, _)) = NAMES.iter().find(|(_, names)| names.contains(&name)) else {
            let known = NAMES.map(|(_, names)| names[0]).join(", ");
            return Err(format!(
                "`{text}` is not a sample format: use one of {known}, with _be if big-endian"
            ));
        };
        Ok(Self { number, big_endian: lower.ends_with("_be") && !matches!(number, Number::U8 | Number::I8) })
    }
}

#[cfg(test)]
pub(super) fn all() -> impl Iterator<Item = Format> {
    let spellings = NAMES.iter().flat_map(|(_, names)| [names[0].to_owned(), format!("{}_be", names[0])]);
    spellings.map(|name| name.parse().unwrap())
}
