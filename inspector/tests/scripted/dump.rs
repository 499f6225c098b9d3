//! How `dump` shows arguments, and which calls it picks.

use inspector::dump::{DumpError, Options, dump};
use serde_json::{Value, json};
use trace_format::Trace;

use crate::script::trace;

fn lines(trace: &Trace, options: Options) -> Vec<String> {
    let mut out = Vec::new();
    dump(trace, &options, &mut out, |_| {}).unwrap();
    String::from_utf8(out).unwrap().lines().map(String::from).collect()
}

fn objects(trace: &Trace, options: Options) -> Vec<Value> {
    lines(trace, Options { json: true, ..options }).iter().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn numbers(trace: &Trace, options: Options) -> Vec<u64> {
    objects(trace, options).iter().map(|call| call["call"].as_u64().unwrap()).collect()
}

const NAMED: &str = "CreateDevice; CreateQueryPool; CreateQueryPool pQueryPool=b queryType=TIMESTAMP
    SetDebugUtilsObjectNameEXT objectType=QUERY_POOL objectHandle=b pObjectName=sun\"\x1b\u{9b}
    GetQueryPoolResults queryPool=b flags=64_BIT|WAIT|0x100 ->1; CmdBeginQuery
    DestroyQueryPool queryPool=b; CreateQueryPool pQueryPool=b; GetQueryPoolResults queryPool=b ->never";

#[test]
fn text_names_objects_enumerants_and_flags() {
    let lines = lines(&trace(NAMED), Options::default());
    let expected = r#"4 f0 t0  vkGetQueryPoolResults(device: Device#1, queryPool: QueryPool#2 "sun\"\u{1b}\u{9b}", "#
        .to_owned()
        + "firstQuery: 0, queryCount: 0, dataSize: 0, pData: null, stride: 0, "
        + "flags: VK_QUERY_RESULT_64_BIT | VK_QUERY_RESULT_WAIT_BIT | 0x100) = VK_NOT_READY";
    assert_eq!(lines[4], expected);
    assert!(lines[2].contains("queryType: VK_QUERY_TYPE_TIMESTAMP") && lines[2].contains("pQueryPool: QueryPool#2"));
    assert!(lines[3].contains("objectHandle: QueryPool#2"), "{}", lines[3]);
    assert!(lines[8].contains("queryPool: QueryPool#3,") && lines[8].ends_with(") never returned"), "{}", lines[8]);
    assert!(!lines.concat().contains(char::is_control));
}

#[test]
fn json_keeps_debug_names_beside_the_arguments() {
    let trace = trace(NAMED);
    let calls = objects(&trace, Options::default());
    assert_eq!(calls[4]["args"]["queryPool"], "QueryPool#2");
    assert_eq!(calls[4]["args"]["flags"], json!(["VK_QUERY_RESULT_64_BIT", "VK_QUERY_RESULT_WAIT_BIT", "0x100"]));
    assert_eq!(calls[4]["names"], json!({"QueryPool#2": "sun\"\x1b\u{9b}"}));
    assert_eq!([&calls[4]["result"], &calls[5]["result"]], [&json!("VK_NOT_READY"), &Value::Null]);
    assert_eq!(calls[8]["in_flight"], true);
    assert!(!lines(&trace, Options { json: true, ..Options::default() }).concat().contains(char::is_control));
}

#[test]
fn an_object_is_followed_from_its_creation_and_not_into_its_handles_next_life() {
    let trace = trace(NAMED);
    let follow = |name: &str| Options { object: Some(name.into()), ..Options::default() };
    for name in ["QueryPool#2", "vkquerypool#2", "sun\"\x1b\u{9b}"] {
        assert_eq!(numbers(&trace, follow(name)), [2, 3, 4, 6], "{name}");
    }
    for (name, hint) in [("QueryPool#4", "to QueryPool#3"), ("Fence#1", "makes no Fence"), ("sun", "whole debug name")]
    {
        let error = dump(&trace, &follow(name), &mut Vec::new(), |_| {}).unwrap_err();
        assert!(matches!(&error, DumpError::NoSuchObject(message) if message.contains(hint)), "{error}");
    }
}

#[test]
fn seeking_gives_the_same_lines_as_reading_everything() {
    // Enough for many chunks, most of which can be passed over.
    let frame = "CmdBeginQuery;".repeat(200) + "QueuePresentKHR;";
    let trace = trace(&format!("{}CreateQueryPool;{}", frame.repeat(10), frame.repeat(30)));
    let all = lines(&trace, Options::default());
    assert_eq!(lines(&trace, Options { calls: "7000..7002".parse().unwrap(), ..Options::default() }), all[7000..=7002]);
    assert!(all[7000].contains("QueryPool#1"));
    for frame in [0, 9, 25, 39] {
        let own: Vec<_> = all.iter().filter(|line| line.contains(&format!(" f{frame} "))).cloned().collect();
        assert_eq!(own.len(), 201);
        assert_eq!(lines(&trace, Options { frames: frame.to_string().parse().unwrap(), ..Options::default() }), own);
    }
    let grep = Some("^vkQueuePresent".parse().unwrap());
    assert_eq!(numbers(&trace, Options { grep, frames: "..1".parse().unwrap(), ..Options::default() }), [200, 401]);
}

#[test]
fn long_data_is_short_in_text_and_whole_in_json() {
    let trace = trace(&format!("CmdUpdateBuffer pData={}255; CmdSetLineWidth lineWidth=NaN", "1,".repeat(99)));
    assert!(lines(&trace, Options::default())[0].ends_with("01010101 ... 100 bytes in all>)"));
    assert!(lines(&trace, Options { whole: true, ..Options::default() })[0].ends_with("010101ff>)"));
    let calls = objects(&trace, Options::default());
    assert_eq!(calls[0]["args"]["pData"], "01".repeat(99) + "ff");
    assert_eq!(calls[1]["args"]["lineWidth"], "NaN");
}

#[test]
fn every_command_is_valid_json() {
    let names: Vec<_> = trace_format::api::COMMANDS.iter().map(|command| &command.name[2..]).collect();
    let calls = objects(&trace(&names.join(";")), Options::default());
    let listed: Vec<_> = calls.iter().map(|call| &call["command"].as_str().unwrap()[2..]).collect();
    assert_eq!(listed, names);
}
