"""What a catalogue of format 1 lacks for sweeps with cycles of their own.

A file without a version is read again by the next update, and keeps its frames until then.
"""

# Format 1 knew no start times. They tell scans from duplicates, and date a repeated sweep.
_WITHOUT_STARTS = """
CREATE TEMP TABLE sweeps AS SELECT id, json_extract(track, '$.source') AS source,
    json_extract(track, '$.variant') AS variant
    FROM tracks WHERE json_extract(track, '$.geometry.elevation') IS NOT NULL;
CREATE TEMP TABLE days AS SELECT DISTINCT source, time / 86400 AS day
    FROM frames JOIN sweeps ON sweeps.id = frames.track WHERE reason LIKE 'conflicts with %';
UPDATE files SET version = '' WHERE id IN (
    SELECT file FROM frames JOIN sweeps ON sweeps.id = frames.track
    JOIN members ON members.id = member
    WHERE variant > 1 OR (source, time / 86400) IN days);
DROP TABLE sweeps;
DROP TABLE days
"""

START_TIMES = f"""
ALTER TABLE frames ADD COLUMN start INTEGER DEFAULT 0;
ALTER TABLE segments ADD COLUMN offsets BLOB;
UPDATE tracks SET changed = 2 WHERE NOT changed;
DROP TABLE IF EXISTS folders;
{_WITHOUT_STARTS}
"""
