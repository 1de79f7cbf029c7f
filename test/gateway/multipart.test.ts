import { expect, test } from "vitest";
import { MultipartScreen } from "../../src/gateway/multipart.js";

const TYPE = "multipart/form-data; boundary=edge";
const DISPOSITION = "Content-Disposition: form-data; ";
const withHead = (head, value = "DELETE") => `--edge\r\n${head}\r\n\r\n${value}\r\n--edge--\r\n`;

/** What the upstream gets of `body`, in chunks of `size`, and any refusal. */
function screened(body, size, type = TYPE) {
  const [screen, bytes, passed] = [new MultipartScreen(type), Buffer.from(body, "latin1"), []];
  let refusal;
  try {
    for (let at = 0; at < bytes.length; at += size) passed.push(screen.push(bytes.subarray(at, at + size)));
    passed.push(screen.end());
  } catch (error) {
    refusal = error.code;
  }
  return { passed: Buffer.concat(passed).toString("latin1"), refusal };
}

const SIZES = [1, 2, 3, 7, 50, 100_000];

test.each([
  ...[
    ...['name="_method"', "name=_method", "NAME = '_method'", 'name="[_method]"', 'name=" .method"'],
    ...['name="\\_meth\\od"', 'name="%5Fmethod"', 'name="a"; name="_method"', '\r\n name="_method"'],
    ...['name="_me\r\nthod"', 'name="_me\0a\r\nthod"', "name*=utf-8''_method", 'name*0="_me"; name*1="thod"'],
    'name="=?utf-8?B?X21ldGhvZA==?="',
  ].map((parameters) => withHead(DISPOSITION + parameters)),
  withHead("Content-ID: _method"),
  withHead(`\r\n${DISPOSITION}name="_method"`),
  withHead(`a: b\r\n--edge\r\n\r\n${DISPOSITION}name="_method"`),
  withHead(`a: ${"b".repeat(17_000)}\r\n${DISPOSITION}name="_method"`),
  withHead(`${DISPOSITION}name="_method"\n\nDELETE\n`, "PUT"),
  `--edge\n${DISPOSITION}name="_method"\n\nDELETE\n--edge--\n`,
  `--edge--\r\n\r\n\r\n${withHead(`${DISPOSITION}name="_method"`)}`,
])("case %# is refused before its value is sent, however it is split", (body) => {
  for (const size of SIZES)
    expect(screened(body, size)).toEqual({
      passed: expect.not.stringContaining("DELETE"),
      refusal: expect.any(String),
    });
});

test.each([
  withHead(`${DISPOSITION}name="payment_method"`),
  withHead(`${DISPOSITION}name="user[_method]"`),
  withHead(`${DISPOSITION}name="_method"`, "patch"),
  withHead(`${DISPOSITION}name=file; filename="_method"; filename*=utf-8''%e5%ad%a3`, "\0\xff\r\n--edg"),
  withHead(`${DISPOSITION}name="har"`, `${DISPOSITION}name="_method"\r\n\r\nDELETE`),
  "",
])("case %# passes unchanged, however it is split", (body) => {
  for (const size of SIZES) expect(screened(body, size)).toEqual({ passed: body, refusal: undefined });
});

test("a boundary that parsers could read in two ways is refused", () => {
  for (const parameters of [
    ...["", "; boundary=", "; boundary=a; boundary=edge", "; xboundary=a", '; a=";boundary=a"'],
    ...["; BOUNDARY=boundary; a=edge", "; boundary=a; boundary*0=edge", '; boundary=" edge"'],
  ])
    expect(() => new MultipartScreen(`multipart/form-data${parameters}`), parameters).toThrow("boundary");
});

test.each([
  ["----WebKitFormBoundary7MA4", "; boundary=----WebKitFormBoundary7MA4"],
  ["===123==", '; type="text/xml"; Boundary="===123=="'],
  ["--dio-boundary-1", ";boundary=--dio-boundary-1; charset=UTF-8"],
  ["a", '; boundary="a,b"'],
])("the boundary %s is found", (boundary, parameters) => {
  const body = withHead(`${DISPOSITION}name="_method"`).replaceAll("edge", boundary);
  expect(screened(body, 50, `multipart/related${parameters}`).refusal).toBe("denied");
});
