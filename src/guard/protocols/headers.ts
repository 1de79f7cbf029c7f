// A server may read other headers than the ones that were judged. CGI and its heirs (WSGI, Rack, PHP) make one name of
// `Mcp-Name`, `Mcp_Name` and `Mcp.Name`, and a proxy drops each header that Connection names.

import { invalid, TaperError } from "../../support/errors.js";
import { quote } from "../../support/text.js";

/** A pattern for the names of the headers that replace a request's method. */
export const METHOD_OVERRIDE = "x-(?:http-)?method(?:-override)?";

const OVERRIDES_METHOD = new RegExp(`^${METHOD_OVERRIDE}$`);
const ODD_SIGN = /[^a-z0-9-]/;

/** `name` is in lower case. */
export function foldedName(name: string): string {
  return ODD_SIGN.test(name) ? name.replace(/[^a-z0-9]/g, "-") : name;
}

/** The headers that a Connection header says are for one hop only. */
export function hopHeaders(connection: string | undefined): readonly string[] {
  if (connection === undefined || connection === "keep-alive") return [];
  return connection
    .toLowerCase()
    .split(",")
    .map((name) => name.trim());
}

export function overrides(what: string): TaperError {
  return new TaperError("denied", `${what} is refused, since it overrides the request's method or path`);
}

type HeaderOf = (name: string) => string | undefined;

/** Like `header`, but it throws for one that the server might not see as it is. `names` are all that the request has. */
export function unambiguousHeaders(names: Iterable<string>, header: HeaderOf): HeaderOf {
  const lookalikes = new Map<string, string>();
  for (const name of names) {
    const folded = foldedName(name);
    if (OVERRIDES_METHOD.test(folded)) throw overrides(`the header ${name}`);
    if (folded !== name) lookalikes.set(folded, name);
  }
  const forOneHop = hopHeaders(header("connection"));
  return (name) => {
    const other = lookalikes.get(foldedName(name));
    if (other !== undefined && other !== name)
      throw invalid(`the header ${quote(other)} could be read as ${quote(name)}`);
    if (forOneHop.includes(name)) throw invalid(`Connection must not name ${quote(name)}`);
    return header(name);
  };
}
