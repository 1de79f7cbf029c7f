// Parses one entry of a rule, `<verb>:<resource>[:<sla>]`, and lists of them.

import { Cache, copyString, MEBIBYTE } from "../../support/cache.js";
import { invalid } from "../../support/errors.js";
import { paced, STEPS_PER_SLICE } from "../../support/scheduler.js";
import { quote } from "../../support/text.js";
import { isAscii } from "./loose.js";
import {
  ANY_SEGMENT,
  looseSegmentOf,
  NO_COLLECTIONS,
  type Pattern,
  RESERVED_COLLECTIONS,
  type Segment,
  SYSTEM_COLLECTION,
  segmentOf,
  toSegment,
} from "./pattern.js";
import { escaped, isDotSegment, UNSPELLABLE } from "./spelling.js";

export const MAX_ENTRIES = 256;
/** In characters, once decoded. */
const MAX_ENTRY_LENGTH = 256;
/** The characters that one letter can take when percent-encoded: four bytes of UTF-8, of three characters each. */
const LONGEST_ESCAPE = 12;
/** The size of a full list without escapes. Rows, pages and tokens have room for two lists of this size. */
export const MAX_LIST_BYTES = MAX_ENTRIES * MAX_ENTRY_LENGTH;

export const READ = 1;
export const WRITE = 2;
export const DELETE = 4;

const VERBS = new Map([
  ["read", READ],
  ["write", WRITE],
  ["delete", DELETE],
  ["all", READ | WRITE | DELETE],
]);

export type ListName = "allow" | "deny";

export interface Entry {
  /** The canonical spelling: ASCII, trimmed, with the verb in lower case and no needless escapes. */
  readonly text: string;
  /** A bit set of READ, WRITE and DELETE. */
  readonly verbs: number;
  /** Decoded, and for a deny entry with its case folded. */
  readonly path: Pattern;
  readonly sla: string | undefined;
}

type Refuse = (cause: string) => never;

/** A character that must be escaped. Outside ASCII that is all but letters, marks and digits, since others may be invisible. */
const STRAY = /[^\p{L}\p{M}\p{N}_.~@+=*/:%-]/u;
const PLAIN = /^[\w.~@+=*/:-]*$/;
const FORM = "the form is <verb>:<resource>[:<sla>]";
const TOO_LONG = `it is longer than ${MAX_ENTRY_LENGTH} characters`;

function decoded(written: string, refuse: Refuse): string {
  let text: string;
  try {
    text = decodeURIComponent(written);
  } catch {
    return refuse("it has an escape that is not UTF-8; write a percent sign as %25");
  }
  if (UNSPELLABLE.test(text))
    refuse("an escape cannot stand for a slash, a backslash or a control character");
  return text;
}

/** The canonical spelling of `resource`, and how many characters it has once decoded. */
function respelt(resource: string, refuse: Refuse): { spelling: string; length: number } {
  let length = resource.length;
  const spelling = resource.replace(/[^*/]+/g, (written) => {
    const text = decoded(written, refuse);
    length += Array.from(text).length - written.length;
    return escaped(text);
  });
  return { spelling, length };
}

function parseSegment(text: string, list: ListName, refuse: Refuse): Segment {
  if (text === "") refuse("it has an empty segment");
  if (isDotSegment(text)) refuse("it has a dot segment");
  if (text === "**") refuse("** is allowed only as the last segment");
  if (text.indexOf("*") !== text.lastIndexOf("*")) refuse("a segment may have at most one *");
  const inCase = (part: string): string => (list === "deny" ? part.toLowerCase() : part);
  if (!text.includes("%")) return toSegment(inCase(text));
  const [prefix = "", suffix] = text.split("*").map(decodeURIComponent);
  if (list === "deny" && !isAscii(prefix + (suffix ?? ""))) return looseSegmentOf(prefix, suffix);
  return segmentOf(inCase(prefix), suffix && inCase(suffix));
}

function parseResource(resource: string, list: ListName, refuse: Refuse): Pattern {
  if (resource === "") refuse("the resource is empty");
  if (resource === "/") return { segments: [], below: false, excluded: NO_COLLECTIONS };
  const absolute = resource.startsWith("/");
  // A segment is a substring, which would keep the whole of a long escaped entry in memory.
  const own = resource.length > MAX_ENTRY_LENGTH ? copyString : String;
  const written = (absolute ? resource.slice(1) : resource).split("/");
  const below = written.at(-1) === "*" || written.at(-1) === "**";
  const segments = (below ? written.slice(0, -1) : written).map((text) =>
    parseSegment(own(text), list, refuse),
  );
  if (absolute || segments.length === 0) return { segments, below, excluded: NO_COLLECTIONS };
  const excluded = written.length === 1 ? SYSTEM_COLLECTION : RESERVED_COLLECTIONS;
  return { segments: [ANY_SEGMENT, ...segments], below: true, excluded };
}

function refuseStray(text: string, refuse: Refuse): void {
  const stray = STRAY.exec(text)?.[0];
  if (!stray) return;
  if (stray === ",")
    refuse("',' is not allowed; give several entries as a list, or write a comma in a path as %2C");
  const cure = UNSPELLABLE.test(stray) ? "" : `; write it as ${escaped(stray)} if the path itself has it`;
  refuse(`${quote(stray)} is not allowed${cure}`);
}

/** Escapes every colon but the first, so that all which follows the verb is read as the resource. */
function withColonsEscaped(text: string): string {
  const resource = text.indexOf(":") + 1;
  return text.slice(0, resource) + text.slice(resource).replaceAll(":", "%3A");
}

function parse(text: string, written: string, list: ListName): Entry {
  const refuse: Refuse = (cause) => {
    throw invalid(`invalid entry ${quote(written)}: ${cause}`);
  };
  const refuseColon: Refuse = (cause) =>
    refuse(`${cause}; for a colon in the path, write ${quote(withColonsEscaped(text))}`);
  if (text.length > LONGEST_ESCAPE * MAX_ENTRY_LENGTH) refuse(TOO_LONG);
  const plain = PLAIN.test(text);
  if (!plain) refuseStray(text, refuse);

  const [writtenVerb = "", resource, sla, excess] = text.split(":");
  if (resource === undefined) refuse(FORM);
  if (excess !== undefined) refuseColon(FORM);
  const verb = writtenVerb.toLowerCase();
  const verbs = VERBS.get(verb) ?? refuse("the verb must be read, write, delete or all");
  if (sla !== undefined && list === "deny") refuseColon("a deny entry cannot have an SLA");
  if (sla !== undefined && !/^[\w.~@+=-]+$/.test(sla)) refuseColon("the SLA must be a plain name");

  const { spelling, length } = plain
    ? { spelling: resource, length: resource.length }
    : respelt(resource, refuse);
  if (text.length - resource.length + length > MAX_ENTRY_LENGTH) refuse(TOO_LONG);
  const path = parseResource(spelling, list, refuse);
  return { text: `${verb}:${spelling}${sla === undefined ? "" : `:${sla}`}`, verbs, path, sla };
}

/** A password login parses the user's rule each time, and sibling tokens repeat the same entries. */
const parsed: Record<ListName, Cache<Entry>> = {
  allow: new Cache(8 * MEBIBYTE),
  deny: new Cache(8 * MEBIBYTE),
};

export function parseEntry(written: string, list: ListName): Entry {
  const text = written.trim();
  let entry = parsed[list].get(text);
  if (!entry) {
    // Segments are substrings, so without a copy they would keep the trimmed padding alive.
    const own = copyString(text);
    entry = parse(own, written, list);
    parsed[list].set(own, entry);
  }
  return entry;
}

/** The allow entry that was perhaps meant: with the SLA read as the end of the path. Undefined if that is not valid. */
export function withSlaInPath({ text }: Entry): Entry | undefined {
  return text.includes("**:") ? undefined : parseEntry(withColonsEscaped(text), "allow");
}

/** Keeps the order and the first of each repeat. */
export function withoutRepeats(entries: readonly Entry[]): readonly Entry[] {
  if (entries.length < 2) return entries;
  const seen = new Set<string>();
  return entries.filter(({ text }) => !seen.has(text) && seen.add(text));
}

/** Whether a list can be parsed without letting other requests run. Nearly every list can. */
export function isShort(texts: readonly string[]): boolean {
  return texts.reduce((steps, text) => steps + text.length, 0) < STEPS_PER_SLICE;
}

/** Like `texts.map(parse)`, but lets other requests run. The largest list takes tens of milliseconds to parse. */
export function parseEach(texts: readonly string[], parse: (text: string) => Entry): Promise<Entry[]> {
  return paced(async (spend) => {
    const entries: Entry[] = [];
    for (const text of texts) {
      entries.push(parse(text));
      await spend(text.length);
    }
    return entries;
  });
}

/** A JSON Patch can repeat one heavily padded text many times. Without repeats it is trimmed only once. */
function distinct(written: readonly string[]): readonly string[] {
  return written.length > 1 ? [...new Set(written)] : written;
}

function asList(entries: readonly Entry[]): readonly Entry[] {
  if (entries.reduce((bytes, { text }) => bytes + text.length, 0) > MAX_LIST_BYTES)
    throw invalid(`with their escapes, the entries take more than ${MAX_LIST_BYTES / 1024} KiB`);
  return withoutRepeats(entries);
}

/** A list as someone wrote it. This blocks until it is done, so it is for settings and commands. */
export function parseEntries(written: readonly string[], list: ListName): readonly Entry[] {
  return asList(distinct(written).map((text) => parseEntry(text, list)));
}

/** `parseEntries` for a list in a request. */
export async function parseEntriesAsync(
  written: readonly string[],
  list: ListName,
): Promise<readonly Entry[]> {
  if (isShort(written)) return parseEntries(written, list);
  return asList(await parseEach(distinct(written), (text) => parseEntry(text, list)));
}
