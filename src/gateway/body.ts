// A body that no protocol reads streams unseen, unless it is of a kind from which servers take a request's method.

import type { BodyFilter } from "../guard/protocols/protocol.js";
import { invalid } from "../support/errors.js";
import { forwardedForm } from "./fields.js";
import { MultipartScreen } from "./multipart.js";
import type { Outgoing } from "./request.js";

export interface ScreenedBody {
  /** Set if the body had to be read. The upstream must then get these bytes. */
  readonly body?: Uint8Array | undefined;
  /** Set if the body must go through this as it streams. It keeps the length. */
  readonly screen?: BodyFilter | undefined;
}

const FORM = /application\/x-www-form-urlencoded/i;
const MULTIPART = /multipart\//i;
/** Any but those that write ASCII as it is. A server that obeys UTF-16 or EBCDIC would find other fields. */
const ODD_CHARSET =
  /charset\s*=(?![\s"']*(?:utf-?8|(?:us-)?ascii|iso[-_]?8859|latin|(?:windows-|cp)125|gb|big5|shift[-_]jis|euc-|koi8))/i;

export async function screenBody(
  { method, headers, fixedFields }: Outgoing,
  read: (limit: number) => Promise<Uint8Array>,
  token: string,
): Promise<ScreenedBody> {
  const type = headers["content-type"] ?? "";
  const isForm = FORM.test(type);
  // Servers let only a POST override its method, but take fields from any form.
  const isMultipart = (method === "POST" || fixedFields !== undefined) && MULTIPART.test(type);
  if (!isForm && !isMultipart) return {};
  if (headers["content-encoding"]) throw invalid("a form must not be compressed");
  if (ODD_CHARSET.test(type) || (isForm && isMultipart))
    throw invalid("a form must have one Content-Type, in UTF-8 or another charset that includes ASCII");
  return isForm
    ? { body: await forwardedForm(read, token, fixedFields) }
    : { screen: new MultipartScreen(type, fixedFields) };
}
