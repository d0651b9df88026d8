import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';

/** An answer of JSON lines, made only as fast as the caller reads. A failure on the way cuts the connection. */
export function jsonLines(chunks: AsyncIterable<string>): StreamableFile {
  return new StreamableFile(Readable.from(chunks, { objectMode: false }), {
    type: 'application/x-ndjson; charset=utf-8',
  });
}
