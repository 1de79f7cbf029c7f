// A call to Taper as plain data, which needs neither `Request` nor `Response`.

export interface PlainRequest {
  readonly url: string;
  readonly method: string;
  /** With names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | undefined;
}

/** A response whose body has been read. */
export interface PlainResponse extends Pick<Response, "status" | "ok"> {
  readonly headers: Pick<Headers, "get">;
  readonly text: string;
}

/** Sends one request, and follows no redirect. */
export type RoundTrip = (request: PlainRequest, signal: AbortSignal) => Promise<PlainResponse>;
