// A private CA and a certificate for loopback, made fresh so that no key is kept in the repository.
import { generate } from "selfsigned";

export async function makeCertificates(altNames = [{ type: 7, ip: "127.0.0.1" }]) {
  const options = { keyType: "ec", algorithm: "sha256" };
  const ca = await generate([{ name: "commonName", value: "Mailroom test CA" }], {
    ...options,
    extensions: [
      { name: "basicConstraints", cA: true },
      { name: "keyUsage", keyCertSign: true },
    ],
  });
  const server = await generate([{ name: "commonName", value: "Mailroom test server" }], {
    ...options,
    ca: { key: ca.private, cert: ca.cert },
    extensions: [{ name: "subjectAltName", altNames }],
  });
  return { ca: ca.cert, key: server.private, cert: server.cert };
}
