//! The manual's tables of rules and VUIDs.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::Rule;
use super::vuids::{MICROMAPS, STRUCTURES, STRUCTURES_NV, TO_MEMORY, Vuids, pairs};

/// The VUIDs of query commands that no rule covers, by reason.
const UNCHECKED: &[(&str, &[Vuids])] = &[
    (
        "Not decidable: a trace holds the order of calls, and not which of them overlapped in time.",
        &[("vkResetQueryPool", "firstQuery-02742")],
    ),
    (
        "Not decidable: a trace holds what a pointer led to, and neither its address nor a wrong `sType`.",
        &[
            ("vkGetQueryPoolResults", "pData-parameter"),
            ("vkCreateQueryPool", "pAllocator-parameter pQueryPool-parameter"),
            ("vkDestroyQueryPool", "pAllocator-parameter"),
            ("VkQueryPoolCreateInfo VkQueryPoolPerformanceCreateInfoKHR", "sType-sType"),
            ("VkQueryPoolPerformanceCreateInfoKHR", "pCounterIndices-parameter"),
            (TO_MEMORY, "pDstRange-parameter"),
        ],
    ),
    (
        "Not checked: a later extension can allow any structure or flag here.",
        &[("VkQueryPoolCreateInfo", "pNext-pNext sType-unique flags-parameter")],
    ),
    (
        "Not checked: a count of 0 is accepted, and a size of 0 for any other count is `result.room`.",
        &[("vkGetQueryPoolResults", "dataSize-arraylength")],
    ),
    (
        "Not checked: Vulkan SC only.",
        &[("VkQueryPoolCreateInfo", "queryType-05046 queryType-05047 queryType-05048 queryType-05049")],
    ),
    (
        "Not checked: these concern the buffer behind a device address, or suspended rendering, and not the query.",
        &[(
            TO_MEMORY,
            "pDstRange-13080 pDstRange-13097 pDstRange-13098 pDstRange-13099 pDstRange-13122 pDstRange-13123 \
            pDstRange-13124 pDstRange-13125 dstFlags-13085 dstFlags-13100 dstFlags-13101 dstFlags-parameter suspended",
        )],
    ),
    (
        "Not checked: these concern the acceleration structures or micromaps and how they were built, and not the query.",
        &[
            (
                STRUCTURES,
                "buffer-03736 pAccelerationStructures-04964 accelerationStructures-03431 \
                pAccelerationStructures-parameter accelerationStructureCount-arraylength",
            ),
            (
                STRUCTURES_NV,
                "accelerationStructure-03757 pAccelerationStructures-04958 pAccelerationStructures-06215 \
                pAccelerationStructures-parameter accelerationStructureCount-arraylength",
            ),
            (
                MICROMAPS,
                "buffer-07527 pMicromaps-07501 pMicromaps-07502 pMicromaps-parameter micromapCount-arraylength",
            ),
        ],
    ),
];

/// A table's cell: VUIDs by page, with the pages that have the same ones taken together.
fn cell(vuids: impl Iterator<Item = (&'static str, &'static str)>) -> String {
    let mut by_page = BTreeMap::<&str, Vec<&str>>::new();
    vuids.for_each(|(page, end)| by_page.entry(page).or_default().push(end));
    let mut by_ends = BTreeMap::<Vec<&str>, Vec<&str>>::new();
    by_page.into_iter().for_each(|(page, ends)| by_ends.entry(ends).or_default().push(page));
    let mut rows: Vec<_> =
        by_ends.iter().map(|(ends, pages)| format!("`{}`: {}", pages.join("`, `"), ends.join(", "))).collect();
    rows.sort();
    rows.join("<br>")
}

/// The generated part of `docs/lint.md`.
pub fn reference() -> String {
    let mut out = String::from("## Rules\n\n| Rule | Severity | Finds |\n|---|---|---|\n");
    for rule in Rule::ALL {
        _ = writeln!(out, "| `{}` | {} | {} |", rule.name(), rule.severity().name(), rule.finds());
    }
    out += "\n## VUIDs that are checked\n\n`vkCmdBeginQuery`: None-00807 stands for `VUID-vkCmdBeginQuery-None-00807`.\n\n";
    out += "| Rule | VUIDs |\n|---|---|\n";
    for rule in Rule::ALL.iter().filter(|rule| rule.vuids().next().is_some()) {
        _ = writeln!(out, "| `{}` | {} |", rule.name(), cell(rule.vuids()));
    }
    out += "\n## VUIDs that are not\n\n| Why | VUIDs |\n|---|---|\n";
    for (why, vuids) in UNCHECKED {
        _ = writeln!(out, "| {why} | {} |", cell(pairs(vuids)));
    }
    out
}
