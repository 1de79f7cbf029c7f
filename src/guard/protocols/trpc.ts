// tRPC over HTTP (https://trpc.io/docs/rpc). Rules see each member of a batch, and not the joined path.

import { TaperError } from "../../support/errors.js";
import type { ProtocolRequest, Translation } from "./protocol.js";

const MOST_PROCEDURES = 256;

export function translateTrpc({ method, segments, below }: ProtocolRequest): Translation {
  const [names, beyond] = segments;
  // tRPC's adapters differ on which procedure a longer path names.
  if (names === undefined || beyond !== undefined)
    throw new TaperError("denied", "a tRPC request must have exactly one segment after the endpoint");
  // Commas always split, even if the query asks for no batch, since versions of tRPC read the query differently.
  const [first = "", ...others] = new Set(names.split(","));
  if (others.length >= MOST_PROCEDURES)
    throw new TaperError("denied", `the tRPC batch has more than ${MOST_PROCEDURES} different members`);
  return {
    requests: [below(method, first), ...others.map((name) => below(method, name))],
    streamsBody: method === "POST",
  };
}
