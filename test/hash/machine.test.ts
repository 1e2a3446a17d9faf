import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DEFAULT_COST } from '../../src/hash/cost.js';
import { readCgroupLimits } from '../../src/hash/machine.js';
import { chooseSizing, requireMemory } from '../../src/hash/sizing.js';

const MIB = 2 ** 20;
const V2_MOUNT = '30 25 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw';

function limitsOf(files) {
  const root = mkdtempSync(join(tmpdir(), 'rehash-cgroup-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), `${text}\n`);
  }
  return readCgroupLimits(root);
}

test('without cgroups there is no limit', () => {
  expect(limitsOf({})).toEqual({ cores: Infinity, memoryBytes: Infinity });
});

test('cgroup v2 in a container', () => {
  const limits = limitsOf({
    'proc/self/cgroup': '0::/',
    'proc/self/mountinfo': V2_MOUNT,
    'sys/fs/cgroup/cpu.max': '150000 100000',
    'sys/fs/cgroup/memory.max': 256 * MIB,
  });
  expect(limits).toEqual({ cores: 1.5, memoryBytes: 256 * MIB });
});

test("cgroup v2 under systemd, where a parent's limit binds too", () => {
  const limits = limitsOf({
    'proc/self/cgroup': '0::/batch.slice/job.service',
    'proc/self/mountinfo': V2_MOUNT,
    'sys/fs/cgroup/batch.slice/cpu.max': '300000 100000',
    'sys/fs/cgroup/batch.slice/job.service/cpu.max': 'max 100000',
    'sys/fs/cgroup/batch.slice/job.service/memory.max': 'max',
    'sys/fs/cgroup/batch.slice/job.service/memory.high': 512 * MIB,
  });
  expect(limits).toEqual({ cores: 3, memoryBytes: 512 * MIB });
});

test('cgroup v1 beside v2, with only the container’s own group mounted', () => {
  const limits = limitsOf({
    'proc/self/cgroup': '5:cpuset:/\n4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc/job\n0::/',
    'proc/self/mountinfo': [
      '31 25 0:27 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct',
      '32 25 0:28 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory',
      '33 25 0:29 / /sys/fs/cgroup/unified ro - cgroup2 cgroup2 rw',
    ].join('\n'),
    'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us': -1,
    'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us': 100000,
    'sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us': 50000,
    'sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us': 100000,
    'sys/fs/cgroup/memory/memory.limit_in_bytes': 300 * MIB,
  });
  expect(limits).toEqual({ cores: 0.5, memoryBytes: 300 * MIB });
});

test.each([
  [64, 65536, { threads: 64, width: 3 }],
  [2, 512, { threads: 2, width: 3 }],
  [2, 300, { threads: 2, width: 1 }],
  [64, 512, { threads: 7, width: 1 }],
  [8, 128, { threads: 1, width: 1 }],
])('%i cores and %i MiB give %j', (cores, memory, expected) => {
  expect(chooseSizing({ cores, memoryBytes: memory * MIB }, DEFAULT_COST, 3)).toMatchObject(expected);
});

test('a cost that cannot fit is refused', () => {
  const cost = { ...DEFAULT_COST, memoryCost: 256 * 1024 };
  expect(() => requireMemory({ cores: 2, memoryBytes: 256 * MIB }, cost)).toThrow(/512 MiB.*256 MiB/);
});
