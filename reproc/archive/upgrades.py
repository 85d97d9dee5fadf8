"""Upgrading a catalogue of format 1.

Files that need their start times, or that today's reader may take otherwise, lose their version.
The next update reads them again, and they keep their frames until then. A frame whose values then
differ gets a new stamp (`Field.revised`), and one whose source or grid differs a new track.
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


_SAME_BITS = "does not fit the array''s type; it is taken as the code with the same bits"

# SQLite's JSON has no NaN or Infinity. The last statement cuts a repair to what stays true.
REREAD = f"""
CREATE TEMP TABLE doubtful AS
SELECT id FROM (
    SELECT id, metadata, json_extract(track, '$.geometry.projdef') AS projdef, json_extract(
        replace(replace(metadata, 'NaN', 'null'), 'Infinity', '9e999'), '$.first_encodings.QIND'
    ) AS qind FROM tracks)
WHERE metadata LIKE '%{_SAME_BITS}%'
    OR metadata LIKE '%what/source is missing%'
    OR metadata LIKE '%what/gain or offset is missing%'
    OR metadata LIKE '%the corners are one pixel off%'
    OR projdef NOT LIKE '+%' OR projdef LIKE '%+init=%' OR projdef GLOB '*+datum=[^W]*'
    OR (projdef LIKE '%+towgs84=%' AND projdef NOT LIKE '%+towgs84=0,0,0%')
    OR (json_extract(qind, '$.dtype') NOT LIKE 'float%'
        AND json_extract(qind, '$.gain') * 255 + json_extract(qind, '$.offset') >= 3)
    OR metadata LIKE '%a field is left out: what/quantity is missing%'
    OR metadata LIKE '%a field is left out: the corners%'
    OR id IN (
        SELECT track FROM segments JOIN variables ON segment = segments.id
        WHERE variables.name = 'QIND' AND json_extract(packing, '$.dtype') != 'uint8');
UPDATE files SET version = '' WHERE id IN (
    SELECT file FROM members
    WHERE reason LIKE '%what/quantity is missing%' OR reason LIKE '%the corners in where%'
        OR id IN (SELECT member FROM frames WHERE track IN doubtful));
DROP TABLE doubtful;
DROP TABLE IF EXISTS folders;
UPDATE tracks SET metadata = replace(
    metadata, '{_SAME_BITS}', 'does not fit the array''s type'
)"""
