//! What `--device` means, for every subcommand that takes it.

use ash::vk::PhysicalDeviceType as Type;
use regex::RegexBuilder;

use super::LoaderError;

const BEST_FIRST: [Type; 4] = [Type::DISCRETE_GPU, Type::INTEGRATED_GPU, Type::VIRTUAL_GPU, Type::CPU];

/// The indices of the devices that `selector` fits, given all their names.
pub fn fitting(names: &[&str], selector: &str) -> Result<Vec<usize>, LoaderError> {
    let all = 0..names.len();
    // A larger number is a model, as in `--device 4090`.
    if let Some(index) = selector.parse::<usize>().ok().filter(|index| *index < names.len().max(10)) {
        return Ok(all.filter(|at| *at == index).collect());
    }
    // Names hold parentheses, and people paste them.
    let is_part = |at: &usize| names[*at].to_lowercase().contains(&selector.to_lowercase());
    match RegexBuilder::new(selector).case_insensitive(true).build() {
        Ok(pattern) => Ok(all.filter(|at| is_part(at) || pattern.is_match(names[*at])).collect()),
        Err(_) if all.clone().any(|at| is_part(&at)) => Ok(all.filter(is_part).collect()),
        Err(error) => Err(LoaderError::Selector(error)),
    }
}

/// The index of the best device that `selector` fits.
pub(super) fn pick(devices: &[(String, Type)], selector: &str) -> Result<usize, LoaderError> {
    let names: Vec<_> = devices.iter().map(|(name, _)| name.as_str()).collect();
    let rank = |at: &usize| BEST_FIRST.iter().position(|ty| *ty == devices[*at].1).unwrap_or(BEST_FIRST.len());
    fitting(&names, selector)?.into_iter().min_by_key(rank).ok_or_else(|| {
        let list: Vec<_> = names.iter().enumerate().map(|(index, name)| format!("{index} {name:?}")).collect();
        LoaderError::NoMatch { selector: selector.into(), devices: list.join(", ") }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_picked_by_index_name_or_kind() {
        let devices = [
            ("llvmpipe (LLVM 15, 256 bits)".to_owned(), Type::CPU),
            ("Built-in".to_owned(), Type::INTEGRATED_GPU),
            ("Card 4090".to_owned(), Type::DISCRETE_GPU),
        ];
        for (selector, index) in [("", 2), ("1", 1), ("^LLVM", 0), ("4090", 2), ("llvmpipe (LLVM 15, 256 bits)", 0)] {
            assert_eq!(pick(&devices, selector).unwrap(), index, "{selector}");
        }
        assert_eq!(fitting(&["A (1", "a (1", "B"], "a (1").unwrap(), [0, 1]);
        assert_eq!(fitting(&["Card 64", "Card 4"], "64").unwrap(), [0]);
        let error = pick(&devices, "4").unwrap_err();
        assert!(error.to_string().contains("1 \"Built-in\"") && error.is_usage(), "{error}");
        assert!(pick(&devices, "[").unwrap_err().is_usage());
    }
}
