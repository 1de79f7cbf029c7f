import { invalid } from "./errors.js";
import { quote } from "./text.js";

/** The index of the quote that closes the string that opens at `start`. */
function endOfString(json: string, start: number): number {
  let end = start + 1;
  while (json[end] !== '"') end += json[end] === "\\" ? 2 : 1;
  return end;
}

/** Walks valid JSON for what JSON.parse lets pass: it keeps the last of two `extraDeny`, and drops the other. */
function inspect(json: string, mostValues: number): void {
  const openObjects: Set<string>[] = [];
  let [start, end, values] = [0, 0, 0];
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') {
      start = at;
      at = end = endOfString(json, at);
    } else if (character === "{") openObjects.push(new Set());
    else if (character === "}") openObjects.pop();
    else if (character === "," && ++values > mostValues) throw invalid(`has more than ${mostValues} values`);
    else if (character === ":") {
      const written = json.slice(start + 1, end);
      const name: string = written.includes("\\") ? JSON.parse(`"${written}"`) : written;
      const seen = openObjects.at(-1);
      if (seen?.has(name)) throw invalid(`the field ${quote(name)} is given twice`);
      seen?.add(name);
    }
  }
}

/** `mostValues` bounds the work of whatever validates the result. */
export function parseJson(text: string, mostValues = Number.POSITIVE_INFINITY): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the input, which may hold a password.
    const position = /at position \d+/.exec(String(error))?.[0];
    const hint = /[\u2018-\u201f]/.test(text) ? "; it has curly quotes, and JSON needs straight ones" : "";
    throw invalid(`not valid JSON${position ? ` ${position}` : ""}${hint}`);
  }
  inspect(text, mostValues);
  return value;
}
